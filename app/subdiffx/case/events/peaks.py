"""The peaks, pulses and fronts of an expression, read off samples that resolve it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from subdiffx.case.events.rows import scatter
from subdiffx.case.events.sampling import WAVES, negligible_change, within_switch
from subdiffx.case.events.signal import EPSILON, Signal
from subdiffx.case.events.switches import Brackets
from subdiffx.case.expressions.bounds import Enclosure
from subdiffx.case.expressions.intervals import magnitude
from subdiffx.case.expressions.operations import COMPARISONS, LOGIC, OPERATIONS
from subdiffx.case.expressions.tree import Call, table_call
from subdiffx.runtime.arrays import Floats


class Shapes(NamedTuple):
    """Rows (start, finish): the times at which each is at half its height."""

    peaks: Floats
    fronts: Floats
    """Peaks of the slope. Two fronts in a sum make a pulse, which a steep background can hide."""


def find_shapes(signal: Signal, times: Floats, switches: Brackets) -> Shapes:
    at_times = signal.enclose(times, times)
    size = np.broadcast_to(magnitude(at_times[-1].range)[1], times.shape)
    negligible, _ = negligible_change(np.minimum(size[:-1], size[1:]))
    matters = signal.influence(signal.enclose(times[:-1], times[1:]), negligible)
    noises = _noise_levels(signal, at_times)
    peaks, fronts = [np.empty((0, 2))], [np.empty((0, 2))]
    for index in _watched(signal):
        felt = np.broadcast_to(matters[index], negligible.shape)
        for values in _curves(signal, index, at_times):
            noise = np.broadcast_to(noises[index], times.shape)
            rises = _significant(np.diff(values), noise[:-1] + noise[1:])
            found = _extremes(times, values, rises)[0]
            if not len(found) and signal.in_time_alone(index):
                fronts.append(_felt(_fronts(times, rises, noise, switches), times, felt))
            peaks.append(_felt(np.r_[found, _opening_pulse(times, values, rises)], times, felt))
    return Shapes(_distinct(np.concatenate(peaks)), _distinct(np.concatenate(fronts)))


def _watched(signal: Signal) -> list[int]:
    """The whole, each wave, and each part whose peaks another part could mask."""
    polynomial = [True] * len(signal.nodes)
    watched = {index for index, _ in signal.calls[-1:]}
    for index, (operation, arguments) in signal.calls:
        parts = signal.arguments[index]
        gentle = operation in ("+", "-", "*") or (
            operation in ("/", "^")
            and isinstance(arguments[1], float)
            and (operation == "/" or 0 < arguments[1] <= 4)
        )
        polynomial[index] = gentle and all(polynomial[part] for part in parts)
        if operation in WAVES:
            watched.add(index)
        if sum(bool(signal.variables[part]) for part in parts) > 1:
            watched.update(part for part in parts if not polynomial[part])
    return sorted(watched)


def _curves(signal: Signal, index: int, at_times: list[Enclosure]) -> Iterator[Floats]:
    """A node's values, or what stands for them if it varies in space too."""
    node = signal.nodes[index]
    if signal.in_time_alone(index):
        yield at_times[index].low
    elif isinstance(node, Call) and node.operation in WAVES:
        yield from map(np.sin, at_times[signal.arguments[index][0]].range)
    else:
        yield from at_times[index].range


def _noise_levels(signal: Signal, at_times: list[Enclosure]) -> list[Any]:
    """Cancellation, as in (1 - exp(-t)) / t near 0, and a table's noise are no features."""
    sizes = [np.nan_to_num(magnitude(part.range)[1], posinf=0.0) for part in at_times]
    errors: list[Any] = [0.0] * len(sizes)
    for index, node in signal.calls:
        first, last = signal.arguments[index][0], signal.arguments[index][-1]
        match node.operation:
            case "+" | "-" | "abs" | "min" | "max":
                carried = sum(errors[part] for part in signal.arguments[index])
            case "*":
                carried = errors[first] * sizes[last] + errors[last] * sizes[first]
            case "/":
                carried = (errors[first] + sizes[index] * errors[last]) / sizes[last]
            case "where":
                carried = errors[signal.arguments[index][1]] + errors[last]
            case "table":
                carried = scatter(table_call(node)[0])
            case "mittag_leffler":
                carried = 1e-12 * sizes[index] + 1e-14
            case operation if operation in COMPARISONS or operation in LOGIC:
                carried = 0.0
            case operation:
                inner, *rest = (at_times[part].high for part in signal.arguments[index])
                moved, value = (OPERATIONS[operation](inner + e, *rest) for e in (errors[first], 0))
                carried = np.nan_to_num(np.abs(moved - value), posinf=0.0)
        errors[index] = carried + 4 * EPSILON * sizes[index]
    return errors


def _significant(rises: Floats, noise: Floats) -> Floats:
    return np.where(np.isfinite(rises) & (np.abs(rises) > noise), rises, 0.0)


def _extremes(times: Floats, values: Floats, rises: Floats) -> tuple[Floats, Floats]:
    """(start, finish) and the height of each turn, measured from the nearer of its neighbours."""
    moving = np.flatnonzero(rises)
    signs = np.sign(rises[moving])
    turns = np.flatnonzero(signs[1:] != signs[:-1]) + 1
    if not turns.size:
        return np.empty((0, 2)), np.empty(0)
    starts = np.r_[0, turns]
    runs = np.add.reduceat(np.abs(rises[moving]), starts)
    # Progress goes up by 1 along each monotone run, so one interpolation finds all half heights.
    shares = np.abs(rises[moving]) / np.repeat(runs, np.diff(np.r_[starts, moving.size]))
    progress = np.r_[0.0, np.cumsum(shares)]
    heights = np.minimum(runs[:-1], runs[1:])
    sides = []
    for level, first, last in (
        (progress[turns] - heights / runs[:-1] / 2, starts[:-1], turns - 1),
        (progress[turns] + heights / runs[1:] / 2, turns, np.r_[turns[1:], moving.size] - 1),
    ):
        step = np.clip(np.searchsorted(progress, level) - 1, first, last)
        share = np.clip(np.nan_to_num((level - progress[step]) / shares[step]), 0, 1)
        sides.append(times[moving[step]] + share * np.diff(times)[moving[step]])
    widths = sides[1] - sides[0]
    # The lull between pulses, or beside a peak on a slope, is no feature itself.
    towards_zero = signs[turns] * values[moving[turns]] >= 0
    beside = np.minimum(np.r_[np.inf, widths[:-1]], np.r_[widths[1:], np.inf])
    keep = ~(towards_zero & (widths > 2.5 * beside))
    return np.column_stack(sides)[keep], heights[keep]


def _opening_pulse(times: Floats, values: Floats, rises: Floats) -> Floats:
    """A fall from t = 0, if most of its integral comes early: exp(-t), but not 1 / sqrt(t + 1)."""
    towards_zero = -rises * np.sign(values[0])
    stop = np.r_[np.flatnonzero(towards_zero < 0), rises.size][0]
    excess = np.cumsum(towards_zero[:stop][::-1])[::-1]
    if not stop or not excess[0] > 0:
        return np.empty((0, 2))
    last = np.count_nonzero(excess > excess[0] / 2) - 1
    share = (excess[last] - excess[0] / 2) / towards_zero[last]
    half = times[last] + share * (times[last + 1] - times[last])
    doses = excess * np.diff(times)[:stop]
    early = doses[times[:stop] < 10 * half].sum() > 0.9 * doses.sum()
    found = early and 1e3 * times[0] < half < times[-1] / 4
    return np.array([[0.0, half]]) if found else np.empty((0, 2))


def _fronts(times: Floats, rises: Floats, noise: Floats, switches: Brackets) -> Floats:
    middles = (times[:-1] + times[1:]) / 2
    clear = (np.abs(rises) > 100 * noise[1:]) & ~within_switch(switches, middles)
    slopes = np.abs(rises / np.diff(times))[clear]
    changes = np.diff(slopes)
    found, heights = _extremes(middles[clear], slopes, _significant(changes, 0.05 * slopes[1:]))
    if not len(found):
        return found
    steepest = np.interp(found.mean(axis=1), middles[clear], slopes)
    return np.compress(heights > steepest / 4, found, axis=0)


def _felt(rows: Floats, times: Floats, felt: Any) -> Floats:
    """Those that affect the whole expression somewhere between their start and finish."""
    first, last = np.clip(np.searchsorted(times, rows.T) - 1, 0, felt.size - 1)
    count = np.r_[0, np.cumsum(felt)]
    return np.compress(count[last + 1] > count[first], rows, axis=0)


def _distinct(rows: Floats) -> Floats:
    """Sorted by time. A feature that shows in several parts is kept once, at its narrowest."""
    rows = rows[np.argsort(rows.mean(axis=1))]
    for shift in (1, 1, 2, 3):
        centres, widths = rows.mean(axis=1), rows[:, 1] - rows[:, 0]
        early, late = widths[:-shift], widths[shift:]
        narrower = np.minimum(early, late)
        same = (centres[shift:] - centres[:-shift] <= narrower / 2) & (early + late <= 4 * narrower)
        drop = np.zeros(len(rows), dtype=bool)
        drop[:-shift] = same & (early > late)
        drop[shift:] |= same & (early <= late)
        rows = rows[~drop]
    return rows
