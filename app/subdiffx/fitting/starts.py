"""Searching again from other starts, for a better minimum or for one that is as good."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from subdiffx.fitting.objective import Objective
from subdiffx.fitting.points import VISIBLE_MISFIT
from subdiffx.fitting.search import Minimum, Report, minimise, polish
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError

USUAL_STARTS = 3

_DECADE = math.log(10)
_MOST_DECADES = 12
_FLAT = 0.01  # a relative change of the misfit that shows no way down
_SAMPLES_PER_KEY = 6
_NEARBY = 0.5  # in coordinates: a start this near a minimum would only find it again
_POOR_MISFIT = 0.15
_POOR_ERROR = 0.5
_RIVAL = 3.0  # times the least sum of squares


def find_minima(
    objective: Objective, report: Report, starts: int | None, *, cheap: bool
) -> list[Minimum]:
    """Distinct minima, the best first.

    Unless `starts` is given, there are more only if solves are `cheap` or the first is doubtful.
    """
    if objective.rough:
        return polished(
            objective, find_minima(objective.rough, report, starts, cheap=cheap), report
        )
    first = minimise(objective, np.zeros(len(objective.variables)), report)
    spread = cheap or starts is not None or not _has_one_scale_left(objective, first)
    if starts is None:
        starts = USUAL_STARTS if cheap or is_doubtful(objective, first) else 1
    minima = [first]
    others = _other_starts(objective, minima, spread=spread)
    for _, start in zip(range(starts - 1), others, strict=False):
        with suppress(SolverError):  # a start of our own choosing may lead where nothing solves
            minima[:] = with_minimum(minima, minimise(objective, start, report, minima))
    return minima


def polished(objective: Objective, minima: list[Minimum], report: Report) -> list[Minimum]:
    """Those that may rival the best, from the `minima` of a model that differs a little."""
    found = [polish(objective, minima[0], report)]
    for other in minima[1:]:
        misfit = objective.points.misfit(other.near.residuals)
        if other.cost < _RIVAL * minima[0].cost or misfit < 10 * VISIBLE_MISFIT:
            with suppress(SolverError):
                found = with_minimum(found, polish(objective, other, report))
    return found


def with_minimum(minima: list[Minimum], new: Minimum) -> list[Minimum]:
    """`new` comes first only if it is clearly better, so that a tie goes to the user's start."""
    best = minima[0]
    margin = best.cost / len(best.near.residuals) * (-1 if new.converged > best.converged else 1)
    if new.cost < best.cost - 0.1 * margin:
        return [new, *(old for old in minima if old.converged and not new.covers(old.x))]
    is_new = new.converged and not any(old.covers(new.x) for old in minima)
    return [*minima, new] if is_new else minima


def is_doubtful(objective: Objective, minimum: Minimum) -> bool:
    near = minimum.near
    on_bound = (minimum.x <= objective.low) | (minimum.x >= objective.high)
    ordinary = [each.is_order and each.high == 1 for each in objective.variables]
    on_bound &= ~((minimum.x >= objective.high) & ordinary)
    return bool(
        not minimum.converged
        or on_bound.any()
        or objective.points.misfit(near.residuals) > _POOR_MISFIT
        or (minimum.errors > _POOR_ERROR).any()
    )


def _has_one_scale_left(objective: Objective, minimum: Minimum) -> bool:
    """Whether the data press the orders against 1, so that a scan of one key sees all there is."""
    values = objective.values(minimum.x)
    free = [each for each in objective.variables if not (each.is_order and values[each.key] == 1)]
    is_pressed = minimum.converged and len(free) == 1 < len(values)
    return is_pressed and free[0].logarithmic and not free[0].switches


def _other_starts(objective: Objective, minima: list[Minimum], *, spread: bool) -> Iterator[Floats]:
    """The best decade of each key, and then the best of a spread of points. `minima` may grow."""

    def is_new(x: Floats) -> bool:
        return all(np.abs(x - minimum.x).max() > _NEARBY for minimum in minima)

    if is_doubtful(objective, minima[0]):
        scanned = _scan_decades(objective, np.zeros(len(objective.variables)))
        if scanned.any() and is_new(scanned):
            yield scanned
    for x in sorted(_spread(objective, minima[0]) if spread else [], key=objective.cost):
        if math.isfinite(objective.cost(x)) and is_new(x):
            yield x


def _scan_decades(objective: Objective, start: Floats) -> Floats:
    """Move each logarithmic key by powers of ten, across any plateau, to where it fits best."""
    best = start
    for index, variable in enumerate(objective.variables):
        if not variable.logarithmic or variable.switches:
            continue
        origin = best
        for sign in (1, -1):
            previous = objective.cost(origin)
            for decades in range(1, _MOST_DECADES + 1):
                x = origin.copy()
                x[index] += sign * decades * _DECADE
                if not objective.low[index] <= x[index] <= objective.high[index]:
                    break
                cost = objective.cost(x)
                if cost < objective.cost(best) * (1 - _FLAT):
                    best = x
                if not cost < previous * (1 + _FLAT):
                    break
                previous = cost
    return best


def _spread(objective: Objective, minimum: Minimum) -> list[Floats]:
    """Points within the bounds, or else within two decades or two units of the minimum."""
    reach = np.array([2 * _DECADE if each.logarithmic else 2.0 for each in objective.variables])
    centre = np.where(minimum.errors > _POOR_ERROR, 0.0, minimum.x)
    bounded = np.isfinite(objective.high - objective.low)
    low = np.where(bounded, objective.low, np.maximum(objective.low, centre - reach))
    high = np.where(bounded, objective.high, np.minimum(objective.high, centre + reach))
    # The additive recurrence of the generalised golden ratio fills a box evenly, from any count.
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (len(low) + 1))
    strides = ratio ** -np.arange(1.0, len(low) + 1)
    counts = np.arange(1, _SAMPLES_PER_KEY * len(low) + 1)[:, None]
    return list(low + (0.5 + counts * strides) % 1 * (high - low))
