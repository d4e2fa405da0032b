"""The longest step from each time that passes over no feature."""

import math
from bisect import bisect_right

import numpy as np

from subdiffx.case.events.switches import Brackets
from subdiffx.runtime.arrays import Floats

SAME_TIME = 1e-13
"""Times that differ by less than this share are one, so that no step is a rounding error."""
_STEPS_ACROSS = 3
"""Steps to a feature's width at half height, which makes six to the period of a sine."""


class StepLimit:
    """min over the features not yet passed of width / 3 + (the time until it starts) / 2.

    No step goes past the next knot either.
    """

    def __init__(self, features: Floats, switches: Brackets, knots: Floats) -> None:
        start, finish = features[np.argsort(features[:, 0])].T
        # The stepper samples just before each switch, so it sees a feature that lasts until one.
        passed = np.searchsorted(switches.before, start, "right")
        unseen = passed == np.searchsorted(switches.before, finish, "right")
        start, finish, passed = start[unseen], finish[unseen], passed[unseen]
        opens = start <= np.r_[-np.inf, switches.after][passed]
        start = np.where(opens, np.r_[0.0, switches.before][passed], start)
        steps = np.maximum((finish - start) / _STEPS_ACROSS, 16 * np.spacing(finish))

        edges = np.unique(np.r_[0.0, start, finish, switches.before])
        first, last = np.searchsorted(edges, [start, finish])
        inside = np.full(edges.size, np.inf)
        for index in np.argsort(-steps):
            inside[first[index] : last[index]] = steps[index]

        # After each edge, the feature ahead that binds, as (start, step). A switch hides the rest.
        ahead = [(math.inf, math.inf)] * edges.size
        starting = np.full(edges.size, np.inf)
        np.minimum.at(starting, first, steps)
        starting[np.searchsorted(edges, switches.before)] = np.nan
        self._edges: list[float] = edges.tolist()
        for index, step in reversed(list(enumerate(starting[1:].tolist()))):
            time, later = self._edges[index + 1], ahead[index + 1]
            if not math.isnan(step):
                ahead[index] = (time, step) if step < later[1] + (later[0] - time) / 2 else later
        self._inside: list[float] = inside.tolist()
        self._ahead = ahead
        self._knots: list[float] = [*knots.tolist(), math.inf]

    def __call__(self, t: float) -> float:
        index = max(bisect_right(self._edges, t) - 1, 0)
        start, step = self._ahead[index]
        knot = self._knots[bisect_right(self._knots, t * (1 + SAME_TIME))]
        return min(self._inside[index], step + (start - t) / 2, knot - t)
