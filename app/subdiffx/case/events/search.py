"""The events of all the data of a case, for a stepper."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from subdiffx.case.events.knots import find_knots
from subdiffx.case.events.peaks import Shapes, find_shapes
from subdiffx.case.events.sampling import resolving_times
from subdiffx.case.events.signal import Signal, TooManyEventsError
from subdiffx.case.events.step_limit import SAME_TIME, StepLimit
from subdiffx.case.events.switches import Brackets, find_switches, merged
from subdiffx.case.expressions.tree import Node, names_in, substitute
from subdiffx.case.formula import Expression, Formula
from subdiffx.runtime.arrays import Floats

Box: TypeAlias = Mapping[str, tuple[float, float]]
"""The ranges of x, y and z. One that is left out is 0."""


class Switch(NamedTuple):
    """A time at which the data jumps or has a kink."""

    time: float
    before: float
    """The data has its earlier form up to here, a few rounding units before `time`."""
    after: float
    """And its later form from here on."""
    jump: bool


class Feature(NamedTuple):
    """A pulse, a peak or half a period of an oscillation, in the datum `key`."""

    key: str
    time: float
    width: float
    """At half its height."""


class Events(NamedTuple):
    """What a stepper must know of the data between 0 and the end."""

    switches: tuple[Switch, ...]
    features: tuple[Feature, ...]
    longest_step: StepLimit
    """A step from t no longer than longest_step(t), and past no switch, skips no feature."""
    knots: Floats
    """The rows of long tables, where a step ends but needs no restart."""
    before_end: float
    """Where to evaluate the data for the last step: the end, or just before a switch there."""


def find_events(
    formulas: Mapping[str, Formula],
    end: float,
    box: Box,
    places: Mapping[str, Sequence[Box]] | None = None,
    tolerance: float = 1e-5,
) -> Events:
    """The events of `formulas`, by key, for 0 < t < end and positions in `box`.

    `places` gives smaller boxes for the keys that apply in part of the domain only: a front
    that moves through the domain is a switch at the end of an interval. Python functions are
    skipped, since nothing can be known of them. Tables are thinned to the `tolerance`.
    """
    found = []
    for key, formula in formulas.items():
        if isinstance(formula, Expression) and "t" in formula.variables:
            for place in (places or {}).get(key, [box]):
                ranges = tuple(tuple(map(float, place.get(name, (0, 0)))) for name in "xyz")
                try:
                    found.append((key, _analyse(formula.tree, float(end), ranges, tolerance)))
                except TooManyEventsError as error:
                    raise TooManyEventsError(f"{key}: {error}") from None
    brackets = merged([each.switches for _, each in found])
    features = {
        Feature(key, (start + finish) / 2, finish - start)
        for key, each in found
        for start, finish in each.shapes.peaks.tolist()
    }
    rows = np.concatenate([np.empty((0, 2)), *(part for _, each in found for part in each.shapes)])
    # A slow decay from t = 0 is in plain view of the first step.
    rows = rows[(rows[:, 0] > 0) | (rows[:, 1] < end / 100)]
    switches = [
        Switch(_roundest(before, after), before, after, jump)
        for before, after, jump in zip(*(part.tolist() for part in brackets), strict=True)
    ]
    knots = _apart([each.knots for _, each in found], np.r_[brackets.before, end])
    return Events(
        tuple(switch for switch in switches if switch.after < end),
        tuple(sorted(features, key=lambda feature: (feature.time, feature.key))),
        StepLimit(rows, brackets, knots),
        knots,
        min([end, *(switch.before for switch in switches if switch.after >= end)]),
    )


class _Findings(NamedTuple):
    switches: Brackets
    shapes: Shapes
    knots: Floats


@lru_cache(maxsize=64)
def _analyse(
    tree: Node, end: float, ranges: tuple[tuple[float, float], ...], tolerance: float
) -> _Findings:
    box = dict(zip("xyz", ranges, strict=True))
    tree = substitute(tree, {name: low for name, (low, high) in box.items() if low == high})
    if "t" not in names_in(tree):
        return _Findings(merged([]), Shapes(np.empty((0, 2)), np.empty((0, 2))), np.empty(0))
    signal = Signal(tree, box)
    with np.errstate(all="ignore"):
        switches = find_switches(signal, end, tolerance)
        knots = find_knots(signal, end, tolerance)
        times = resolving_times(signal, switches, knots, end)
        return _Findings(switches, find_shapes(signal, times, switches), knots)


def _apart(parts: list[Floats], stops: Floats) -> Floats:
    """The knots in order, but for those at which a step ends anyway."""
    knots = np.unique(np.concatenate([np.empty(0), *parts]))
    near = np.searchsorted(np.sort(stops), np.outer([1 - SAME_TIME, 1 + SAME_TIME], knots))
    return np.compress(near[0] == near[1], knots)


def _roundest(before: float, after: float) -> float:
    """The time as the user would write it, so that it equals an output time that they wrote."""
    middle = (before + after) / 2
    written = float(f"{middle:.14g}")
    return written if before < written < after else middle
