"""Nodes of an interval around the peaks and steep slopes of its data."""

from collections.abc import Callable

import numpy as np

from subdiffx.case import Formula
from subdiffx.runtime.arrays import Floats, Mask

_VARIATION = 0.4  # within a cell, of the formula's range or size
_FAINT = 1e-4  # of its magnitude
_NARROWEST = 1e-7  # of the interval; a singular point would be refined for ever
_MOST_CELLS = 1000
_NEIGHBOURS = 2.5  # the largest ratio of their sizes


def resolve(ticks: Floats, formula: Formula, finest: float, *, relative: bool) -> Floats:
    """Halve the cells in which a formula varies much. Its bounds show peaks that samples miss.

    A `relative` one, such as a diffusivity, matters most where it is small.
    """

    def varies(ticks: Floats) -> Mask:
        margin = np.minimum(finest, np.diff(ticks) / 4)
        cells = ticks[:-1] + margin, ticks[1:] - margin
        if (found := formula.bounds({"x": cells, "y": (0.0, 0.0), "z": (0.0, 0.0)})) is None:
            return np.zeros(len(margin), bool)
        finite = np.isfinite(found.low) & np.isfinite(found.high)
        low, high = np.where(finite, (found.low, found.high), 0.0)
        size = np.maximum(-low, high)
        if not relative:
            size = max(high[finite].max(initial=-np.inf) - low[finite].min(initial=np.inf), 0.0)
            size = max(size, _FAINT * np.abs([low, high]).max())
        return np.asarray(found.continuous & (~finite | (high - low > _VARIATION * size)))

    narrowest = max(_NARROWEST * (ticks[-1] - ticks[0]), 100 * finest)
    return _halve(ticks, lambda ticks: varies(ticks) & (np.diff(ticks) > narrowest))


def smoothed(ticks: Floats, pieces: Floats) -> Floats:
    """With no cell far larger than a neighbour within the same one of the `pieces`."""

    def too_large(ticks: Floats) -> Mask:
        widths, joined = np.diff(ticks), ~np.isin(ticks[1:-1], pieces)
        before, after = (np.where(joined, each, np.inf) for each in (widths[:-1], widths[1:]))
        least = np.minimum(np.append(np.inf, before), np.append(after, np.inf))
        return np.asarray(widths > _NEIGHBOURS * least)

    return _halve(ticks, too_large)


def _halve(ticks: Floats, chosen: Callable[[Floats], Mask]) -> Floats:
    while 0 < (cells := chosen(ticks)).sum() <= _MOST_CELLS - len(ticks):
        ticks = np.union1d(ticks, (ticks[:-1][cells] + ticks[1:][cells]) / 2)
    return ticks
