"""Times at which every part of an expression is resolved, however narrow its peaks are.

A narrow feature comes from a function whose argument changes fast: the exponent of a Gaussian,
the denominator of a Lorentzian, the phase of a sine. So an interval is cut until the bounds show
that no such argument changes by much in it, or that the change cannot affect the whole.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from subdiffx.case.events.signal import EARLIEST, Signal, TooManyEventsError
from subdiffx.case.events.switches import Brackets
from subdiffx.case.expressions.bounds import Enclosure
from subdiffx.case.expressions.intervals import magnitude
from subdiffx.case.expressions.tree import Call
from subdiffx.runtime.arrays import Floats

WAVES = ("sin", "cos", "tan")
MAX_SAMPLES = 1_500_000
_MAX_ENTRIES = 40_000_000
"""Samples times nodes, which bounds the time and the memory that a long expression takes."""
_STEEP = ("exp", "sinh", "cosh", "gamma", *WAVES)
_SATURATING = ("tanh", "erf", "erfc", "atan", "asinh", "mittag_leffler")
_LARGEST_CHANGE = 0.6


def resolving_times(signal: Signal, switches: Brackets, knots: Floats, end: float) -> Floats:
    """Sorted times from just after 0 to `end`, with the knots and both sides of every switch."""
    edges = np.r_[np.geomspace(EARLIEST * end, end / 64, 48), np.linspace(0, end, 65)[2:], knots]
    if switches.before.size:
        within = np.linspace(switches.after[:-1], switches.before[1:], 5).ravel()
        edges = np.r_[edges[~within_switch(switches, edges)], within, *switches[:2]]
    edges = np.unique(edges[edges <= end])
    low, high = edges[:-1], edges[1:]
    between = ~within_switch(switches, (low + high) / 2)
    low, high = low[between], high[between]
    found, count, earlier = [edges], edges.size, np.zeros(low.size)
    most = edges.size + min(MAX_SAMPLES, _MAX_ENTRIES // len(signal.nodes))
    while low.size:
        parts, earlier = _parts_needed(signal, low, high, earlier)
        cut = parts > 1
        if (count := count + int((parts[cut] - 1).sum())) > most:
            raise TooManyEventsError(
                f"varies too fast to follow from t = {low[cut][0]:.3g} to {high[cut][-1]:.3g}; "
                "shorten the run, or give the data's average over a period"
            )
        parts = parts[cut]
        low, high, earlier, shares = (
            np.repeat(each, parts) for each in (low[cut], high[cut], earlier[cut], 1 / parts)
        )
        place = np.arange(low.size) - np.repeat(np.cumsum(parts) - parts, parts)
        low, high = (low + (high - low) * shares * (place + side) for side in (0, 1))
        found.append(low[place > 0])
    return np.unique(np.concatenate(found))


def within_switch(switches: Brackets, times: Floats) -> Any:
    return np.searchsorted(switches.before, times) > np.searchsorted(switches.after, times, "right")


def negligible_change(size: Floats, earlier: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """What no tolerance can see beside the data's size, now and so far; and that largest size."""
    size = np.where(np.isfinite(size), size, 0.0)
    largest = np.maximum(earlier, np.maximum.accumulate(size))
    return np.maximum(np.maximum(1e-11 * size, 1e-16 * largest), 1e-200), largest


def _parts_needed(signal: Signal, low: Floats, high: Floats, earlier: Floats) -> tuple[Any, Floats]:
    """Into how many parts to cut each interval, and the data's largest size up to it."""
    found = signal.enclose(low, high, tight=low.size > 2000)
    if signal.in_time_alone():
        ends, size = [], magnitude(found[-1].range)[0]
    else:
        ends = [signal.enclose(time, time) for time in (low, high)]
        size = np.minimum(*[magnitude(side[-1].range)[1] for side in ends])
    negligible, earlier = negligible_change(np.broadcast_to(size, low.shape), earlier)
    matters = signal.influence(found, negligible)
    need = np.zeros(low.size)
    for index, node in signal.calls:
        arguments = signal.arguments[index]
        change = _change(node, [found[part] for part in arguments])
        if signal.in_time_alone(index):
            pass
        elif node.operation in WAVES:
            change = _drift(found, ends, arguments[0])
        elif node.operation not in ("+", "-", "*"):
            # The argument varies in space as well, so only a change of the range itself tells.
            change = np.where(found[index].smooth, 0.0 if change is None else change, np.inf)
            spread = found[index].high - found[index].low
            change = np.where(_drift(found, ends, index) > spread / 4, change, 0.0)
        if change is not None:
            need = np.fmax(need, np.where(matters[index], change, 0.0))
    parts = np.ceil(np.minimum(need / _LARGEST_CHANGE, 16)).astype(int)
    return np.where(high - low > 64 * np.spacing(high), parts, 1), earlier


def _drift(found: list[Enclosure], ends: list[list[Enclosure]], index: int) -> Any:
    """How far a node's range over an interval exceeds its range at either end."""
    whole = found[index]
    return np.fmax(
        *[np.fmax(whole.high - side[index].high, side[index].low - whole.low) for side in ends]
    )


def _change(node: Call, parts: list[Enclosure]) -> Any:
    """How far the arguments move, in units in which the operation bends. None if it is gentle."""
    match node.operation, *node.arguments:
        case operation, *_ if operation in _STEEP:
            return parts[0].high - parts[0].low
        case operation, *_ if operation in _SATURATING:
            return _span(np.arcsinh, *parts[0].range)
        case "log", _:
            return _log_span(parts[0])
        case "/", _, bottom if not isinstance(bottom, float):
            return 2 * _log_span(parts[1])
        case "atan2", _, _:
            return np.minimum(*map(_log_span, parts))
        case "^", _, float(power):
            return None if 0.5 <= power <= 4 else max(abs(power), 1) * _log_span(parts[0])
        case "^", _, _:
            base, exponent = parts
            return magnitude(exponent.range)[1] * _log_span(base) + (
                exponent.high - exponent.low
            ) * np.abs(np.log(np.abs(base.high)))
    return None


def _span(stretch: Callable[[Any], Any], low: Any, high: Any) -> Any:
    return stretch(high) - stretch(low)


def _log_span(part: Enclosure) -> Any:
    return _span(np.log, *magnitude(part.range))
