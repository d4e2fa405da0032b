"""Which rows of a table matter to a stepper.

A few kinks or jumps are switches, at which the stepper starts afresh. Thousands of rows would
make that far too slow, so they are knots, on which a step merely ends. Rows that lie on the line
between their neighbours, within the tolerance, are neither.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subdiffx.case.expressions.table import Axis, Table
from subdiffx.case.expressions.tree import Call, Node
from subdiffx.runtime.arrays import Floats, Indices

_FEW_KINKS = 50
_FEW_JUMPS = 2000


class Rows(NamedTuple):
    """Positions along one axis of a table."""

    switches: Floats
    knots: Floats


@lru_cache(maxsize=32)
def rows_that_matter(table: Table, axis: int, tolerance: float) -> Rows:
    knots, stepwise = table.axes[axis]
    if len(table.axes) > 1:
        few = knots.size <= (_FEW_JUMPS if stepwise else _FEW_KINKS)
        return Rows(knots, knots[:0]) if few else Rows(knots[:0], knots)
    values = table.values.astype(np.float64)
    rises = np.diff(values)
    if stepwise:
        switches = _outstanding(knots, np.abs(rises), _FEW_JUMPS)
        return Rows(np.unique(switches), np.setdiff1d(knots, switches))
    repeats = (np.diff(knots) == 0) & (rises != 0)
    jumps = _outstanding(knots[1:][repeats], np.abs(rises[repeats]), _FEW_JUMPS)
    kept = _thinned(knots, values, tolerance)
    knots, values = knots[kept], values[kept]
    widths = np.diff(knots)
    slopes = np.r_[0.0, np.diff(values) / np.where(widths > 0, widths, np.inf), 0.0]
    bends = np.abs(np.diff(slopes))
    switches = np.union1d(jumps, _outstanding(knots[bends > 0], bends[bends > 0], _FEW_KINKS))
    return Rows(switches, np.setdiff1d(knots, switches))


@lru_cache(maxsize=32)
def scatter(table: Table) -> float:
    """How far the noise of a long table goes: about three standard deviations."""
    if table.values.ndim > 1 or table.values.size <= _FEW_KINKS:
        return 0.0
    return 2.5 * float(np.median(np.abs(np.diff(table.values.astype(np.float64), 2))))


def passes(argument: Node, positions: Floats) -> Call:
    """A condition that changes each time that `argument` passes one of `positions`."""
    parity = Table([Axis(positions, stepwise=True)], np.arange(positions.size + 1) % 2.0)
    return Call(">", (Call("table", (parity, argument)), 0.5))


def _outstanding(positions: Floats, sizes: Floats, few: int) -> Floats:
    """All if they are few, and otherwise the largest of those that dwarf their neighbours."""
    if positions.size <= few:
        return positions
    usual = np.median(sliding_window_view(np.pad(sizes, 15, "reflect"), 31), axis=1)
    large = np.flatnonzero(sizes > 12 * usual)
    return positions[np.sort(large[np.argsort(-sizes[large])[:few]])]


def _thinned(knots: Floats, values: Floats, tolerance: float) -> Indices:
    """The rows whose polyline is within the tolerance of all, by Douglas and Peucker's rule."""
    sizes = np.abs(values)
    allowed = tolerance * np.maximum(sizes, 1e-3 * np.maximum.accumulate(sizes))
    allowed += 1e-14 * sizes.max()
    repeats = np.diff(knots) == 0
    kept = np.r_[True, repeats] | np.r_[repeats, True]
    for depth in range(64):
        starts = np.flatnonzero(kept)
        misses = np.where(kept, 0.0, np.abs(values - np.interp(knots, knots[kept], values[kept])))
        if not (off := misses > allowed).any():
            break
        lengths = np.diff(np.r_[starts, kept.size])
        worst = np.repeat(np.maximum.reduceat(misses, starts), lengths)
        failing = np.logical_or.reduceat(off, starts)
        kept |= (misses == worst) & np.repeat(failing, lengths)
        if depth >= 8:  # the worst row may lie at the end each time, and halving bounds the depth
            kept[(starts + lengths // 2)[failing]] = True
    return np.flatnonzero(kept)
