"""A table as a function: values on a grid, joined by straight lines or held in steps."""

import copy
import hashlib
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subdiffx.runtime.arrays import Floats


class Axis(NamedTuple):
    """Along one argument. The end values hold outside, and at a jump the later value counts."""

    knots: Floats
    """Sorted. For lines, where the values are; in one dimension a repeat makes a jump. For
    steps, where each value gives way to the next, so there is one fewer."""
    stepwise: bool

    @property
    def jumps(self) -> Floats:
        return self.knots if self.stepwise else self.knots[1:][np.diff(self.knots) == 0]


class Table:
    """Two are equal if their contents are, whatever their names."""

    def __init__(self, axes: Sequence[Axis], values: NDArray[Any], name: str = "table") -> None:
        self.axes, self.values, self.name = tuple(axes), np.ascontiguousarray(values), name
        layout = values.shape, values.dtype.str, [axis.stepwise for axis in axes]
        digest = hashlib.sha256(repr(layout).encode())
        for array in (*(axis.knots for axis in axes), self.values):
            digest.update(np.ascontiguousarray(array).data)
        self.digest = digest.hexdigest()
        # These are filled when first needed, and shared with the copies that `named` makes.
        self._slopes: dict[int, Table] = {}
        self._levels: list[tuple[NDArray[Any], NDArray[Any]]] = [(self.values, self.values)]
        self._jumps = [axis.jumps for axis in axes]

    def named(self, name: str) -> "Table":
        """The same table, which expressions print under `name`."""
        twin = copy.copy(self)
        twin.name = name
        return twin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<table {self.digest[:12]}>"

    def __call__(self, *point: Any) -> Any:
        if len(self.axes) == 1 and not self.axes[0].stepwise and self.values.dtype == np.float64:
            return np.interp(point[0], self.axes[0].knots, self.values)
        unknown = reduce(np.logical_or, map(np.isnan, point))
        return np.where(unknown, np.nan, self._blend(list(map(_locate, self.axes, point)), ()))

    def _blend(self, places: list[tuple[Any, Any]], indices: tuple[Any, ...]) -> Any:
        if not places:
            return self.values[indices].astype(np.float64)
        (index, share), *rest = places
        first = self._blend(rest, (*indices, index))
        if share is None:
            return first
        return first + share * (self._blend(rest, (*indices, index + 1)) - first)

    def slope(self, position: int) -> "Table | None":
        """The derivative along one axis, or None where it is 0."""
        knots, stepwise = self.axes[position]
        if not stepwise and position not in self._slopes:
            widths = np.where(np.diff(knots) > 0, np.diff(knots), np.inf)
            rises = np.diff(np.moveaxis(self.values, position, -1).astype(np.float64))
            slopes = np.pad(rises / widths, [(0, 0)] * (rises.ndim - 1) + [(1, 1)])
            axes = [*self.axes[:position], Axis(knots, True), *self.axes[position + 1 :]]
            self._slopes[position] = Table(axes, np.moveaxis(slopes, -1, position), "slope")
        return self._slopes.get(position)

    def regularity(self, box: Sequence[tuple[Any, Any]]) -> tuple[Any, Any]:
        """Whether the box is free of knots, and whether it is free of jumps."""
        smooth, continuous = np.True_, np.True_
        for axis, jumps, (low, high) in zip(self.axes, self._jumps, box, strict=True):
            smooth = smooth & (
                axis.knots.searchsorted(low, "right") >= axis.knots.searchsorted(high)
            )
            continuous = continuous & np.equal(
                *[jumps.searchsorted(e, "right") for e in (low, high)]
            )
        return smooth & continuous, continuous

    def range(self, box: Sequence[tuple[Any, Any]]) -> tuple[Any, Any]:
        """Bounds on the values in a box: exact on one axis, from a little further on several."""
        ends = np.broadcast_arrays(*(end for side in box for end in side))
        box = [(low.ravel(), high.ravel()) for low, high in zip(ends[::2], ends[1::2], strict=True)]
        corners = np.array([self(*corner) for corner in product(*box)])
        low, high = corners.min(axis=0), corners.max(axis=0)
        cut = np.flatnonzero(~self.regularity(box)[0])
        first, last = (
            np.array(
                [
                    a.knots.searchsorted(b[side][cut], "right")
                    for a, b in zip(self.axes, box, strict=True)
                ]
            )
            for side in (0, 1)
        )
        lines = np.array([[not axis.stepwise] for axis in self.axes])
        if len(self.axes) == 1:
            inside = self._run_range(first[0], (last + 1 - lines)[0])
        else:
            sizes = np.array(self.values.shape)[:, None]
            inside = self._block_range(np.maximum(first - lines, 0), np.minimum(last, sizes - 1))
        low[cut], high[cut] = np.minimum(low[cut], inside[0]), np.maximum(high[cut], inside[1])
        return low.reshape(ends[0].shape), high.reshape(ends[0].shape)

    @property
    def _pyramid(self) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        """Level k has the least and the greatest of each block of 2^k values along every axis."""
        levels = self._levels
        while levels[-1][0].size > 1:
            least, greatest = levels[-1]
            for axis, size in enumerate(least.shape):
                least = np.minimum.reduceat(least, np.arange(0, size, 2), axis)
                greatest = np.maximum.reduceat(greatest, np.arange(0, size, 2), axis)
            levels.append((least, greatest))
        return levels

    def _run_range(self, start: Any, stop: Any) -> tuple[Floats, Floats]:
        """The range of values[start:stop], from the odd block at each end on each level."""
        low, high = np.full(start.size, np.inf), np.full(start.size, -np.inf)
        for least, greatest in self._pyramid:
            if not (active := start < stop).any():
                break
            for odd, index in ((start % 2 == 1, start), (stop % 2 == 1, stop - 1)):
                rows = np.flatnonzero(odd & active)
                low[rows] = np.minimum(low[rows], least[index[rows]])
                high[rows] = np.maximum(high[rows], greatest[index[rows]])
            start, stop = (start + 1) // 2, stop // 2
        return low, high

    def _block_range(self, first: Any, last: Any) -> tuple[Floats, Floats]:
        """The range of the blocks, at most three along each axis, that cover first to last."""
        levels = np.ceil(np.log2(np.maximum((last - first).max(axis=0) / 2, 1))).astype(int)
        low, high = np.empty(levels.size), np.empty(levels.size)
        for level in np.unique(levels):
            rows = np.flatnonzero(levels == level)
            start, end = first[:, rows] >> level, last[:, rows] >> level
            offsets = np.array(list(product(range(3), repeat=len(self.axes)))).T
            blocks = tuple(np.minimum(start[:, None] + offsets[:, :, None], end[:, None]))
            least, greatest = self._pyramid[level]
            low[rows], high[rows] = least[blocks].min(axis=0), greatest[blocks].max(axis=0)
        return low, high


def _locate(axis: Axis, position: Any) -> tuple[Any, Any]:
    """The index of the value before each position, and the share of the way to the next."""
    index = axis.knots.searchsorted(position, "right")
    if axis.stepwise:
        return index, None
    index = np.clip(index - 1, 0, axis.knots.size - 2)
    start, end = axis.knots[index], axis.knots[index + 1]
    return index, np.clip((position - start) / (end - start), 0, 1)
