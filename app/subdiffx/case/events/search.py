"""The events of all the data of a case, for a stepper."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from subdiffx.case.events.peaks import Shapes, find_shapes
from subdiffx.case.events.sampling import resolving_times
from subdiffx.case.events.signal import Signal, TooManyEventsError
from subdiffx.case.events.step_limit import StepLimit
from subdiffx.case.events.switches import Brackets, find_switches, merged
from subdiffx.case.expressions.tree import Node, names_in, substitute
from subdiffx.case.formula import Expression, Formula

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
    before_end: float
    """Where to evaluate the data for the last step: the end, or just before a switch there."""


def find_events(
    formulas: Mapping[str, Formula],
    end: float,
    box: Box,
    places: Mapping[str, Sequence[Box]] | None = None,
) -> Events:
    """The events of `formulas`, by key, for 0 < t < end and positions in `box`.

    `places` gives smaller boxes for the keys that apply in part of the domain only: a front
    that moves through the domain is a switch at the end of an interval. Python functions are
    skipped, since nothing can be known of them.
    """
    found = []
    for key, formula in formulas.items():
        if isinstance(formula, Expression) and "t" in formula.variables:
            for place in (places or {}).get(key, [box]):
                ranges = tuple(tuple(map(float, place.get(name, (0, 0)))) for name in "xyz")
                try:
                    found.append((key, *_analyse(formula.tree, float(end), ranges)))
                except TooManyEventsError as error:
                    raise TooManyEventsError(f"{key}: {error}") from None
    brackets = merged([switches for _, switches, _ in found])
    features = {
        Feature(key, (start + finish) / 2, finish - start)
        for key, _, shapes in found
        for start, finish in shapes.peaks.tolist()
    }
    rows = np.concatenate([np.empty((0, 2)), *(part for *_, shapes in found for part in shapes)])
    # A slow decay from t = 0 is in plain view of the first step.
    rows = rows[(rows[:, 0] > 0) | (rows[:, 1] < end / 100)]
    switches = [
        Switch(_roundest(before, after), before, after, jump)
        for before, after, jump in zip(*(part.tolist() for part in brackets), strict=True)
    ]
    return Events(
        tuple(switch for switch in switches if switch.after < end),
        tuple(sorted(features, key=lambda feature: (feature.time, feature.key))),
        StepLimit(rows, brackets),
        min([end, *(switch.before for switch in switches if switch.after >= end)]),
    )


@lru_cache(maxsize=64)
def _analyse(
    tree: Node, end: float, ranges: tuple[tuple[float, float], ...]
) -> tuple[Brackets, Shapes]:
    box = dict(zip("xyz", ranges, strict=True))
    tree = substitute(tree, {name: low for name, (low, high) in box.items() if low == high})
    if "t" not in names_in(tree):
        return merged([]), Shapes(np.empty((0, 2)), np.empty((0, 2)))
    signal = Signal(tree, box)
    with np.errstate(all="ignore"):
        switches = find_switches(signal, end)
        return switches, find_shapes(signal, resolving_times(signal, switches, end), switches)


def _roundest(before: float, after: float) -> float:
    """The time as the user would write it, so that it equals an output time that they wrote."""
    middle = (before + after) / 2
    written = float(f"{middle:.14g}")
    return written if before < written < after else middle
