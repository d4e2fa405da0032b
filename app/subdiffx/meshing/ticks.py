"""The nodes along one axis."""

import math

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError

GROWTH = 0.25
"""Of the cell size, per unit of distance from where it is small."""


def even_ticks(low: float, high: float, count: int) -> Floats:
    ticks = low + (high - low) * (np.arange(count + 1) / count)
    ticks[-1] = high
    if not np.all(np.diff(ticks) > 0):
        raise InputError(
            f"domain.bounds: [{low!r}, {high!r}] cannot be cut into {count} cells in double "
            "precision. Move the origin nearer to the domain."
        )
    return ticks


def graded_ticks(
    low: float, high: float, largest: float, first: float, last: float, growth: float = GROWTH
) -> Floats:
    """Cells that start from the sizes `first` and `last` at the two ends, and grow to `largest`."""
    sizes: tuple[list[float], list[float]] = ([], [])
    following, room = [first, last], high - low
    while (size := min(following)) < largest and room > 0:
        end = following.index(size)
        sizes[end].append(size)
        following[end], room = size * (1 + growth), room - size
    count = max(math.ceil(room / largest - 1e-9), 0)
    widths = np.array([*sizes[0], *[largest] * count, *sizes[1][::-1]])
    ticks = low + np.append(0.0, np.cumsum(widths * ((high - low) / widths.sum())))
    ticks[-1] = high
    return np.asarray(ticks)
