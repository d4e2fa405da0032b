"""SciPy's bounded least squares, stopped as soon as further solves could not matter."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from subdiffx.fitting.linear import Linearisation
from subdiffx.fitting.objective import Objective
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError

Report: TypeAlias = Callable[[dict[str, float], Floats], None]
"""Is told the values and the residuals of each step down."""

MOST_TRIALS = 100
_CLOSE = 0.01  # standard errors from the minimum
_CLOSE_ENOUGH = 0.3  # the same, once no step helps any more
_NEGLIGIBLE = 1e-7  # a step in the coordinates, for data without noise
_FIRST_RADIUS = 2.0
_MARGIN = 0.05
_POLISHING_STEPS = 4
_SAME = 0.02  # a distance in the coordinates


@dataclass(frozen=True, eq=False)
class Minimum:
    x: Floats
    near: Linearisation
    converged: bool
    survived_tightening: bool = False
    """Whether a much rougher model had nearly the same minimum."""

    @property
    def cost(self) -> float:
        return float(self.near.residuals @ self.near.residuals)

    @cached_property
    def errors(self) -> Floats:
        """Rough standard errors of the coordinates, for telling minima apart."""
        count = len(self.near.residuals)
        return self.near.uncertainty(np.full(count, np.sqrt(self.cost / count)))[0]

    def covers(self, x: Floats) -> bool:
        """Whether `x` is this minimum, as far as the data can tell."""
        return bool((np.abs(x - self.x) <= 2 * self.errors + _SAME).all())


class _Known(Exception):
    def __init__(self, minimum: Minimum) -> None:
        self.minimum = minimum


class _Arrived(Exception):
    """SciPy's own tests know nothing of standard errors, and it has no callback before 1.16."""


def minimise(
    objective: Objective,
    start: Floats,
    report: Report,
    known: Sequence[Minimum] = (),
) -> Minimum:
    """Go down from `start`. A search that heads for a `known` minimum ends with that one."""
    try:
        x = _settle_on_bounds(objective, _descend(objective, start, report, known))
    except _Known as found:
        return found.minimum
    near = objective.linearise(x)
    close = near.distance < _CLOSE_ENOUGH or (np.abs(near.step) < objective.steps).all()
    return Minimum(x, near, bool(close and near.rank))


def polish(objective: Objective, rough: Minimum, report: Report) -> Minimum:
    """The minimum next to that of a model which differs a little, in as few solves as may be."""
    x = rough.x
    if not np.isfinite(residuals := objective.stand_at(x)).all():
        raise SolverError(f"the fit cannot go on: the solve fails {objective.failure}")
    near = rough.near.with_residuals(residuals)
    # Where the two models agree this well, so do their slopes.
    agree = rough.converged and near.distance < _CLOSE_ENOUGH
    for _ in range(_POLISHING_STEPS if rough.converged else 0):
        near = near if agree else objective.linearise(x)
        if _has_arrived(near) and near.rank:
            report(objective.values(x), near.residuals)
            return Minimum(x, near, converged=True, survived_tightening=agree)
        ahead = _snapped(objective, x + near.step)
        if not objective.cost(ahead) < objective.cost(x):
            break
        near, x = near.with_residuals(objective.stand_at(ahead), ahead - x), ahead
    return minimise(objective, x, report)


def _snapped(objective: Objective, x: Floats) -> Floats:
    for bound in (objective.low, objective.high):
        x = np.where(np.abs(x - bound) < _NEGLIGIBLE, bound, x)
    return x


def _has_arrived(near: Linearisation) -> bool:
    return near.distance < _CLOSE or bool(np.abs(near.step).max() < _NEGLIGIBLE)


def _descend(
    objective: Objective, start: Floats, report: Report, known: Sequence[Minimum]
) -> Floats:
    from scipy.optimize import least_squares

    # The method crawls next to a bound. It sizes its first step by the distance from its origin.
    margin = np.minimum(_MARGIN, (objective.high - objective.low) / 4)
    best = origin = np.clip(start, objective.low + margin, objective.high - margin)
    if not np.isfinite(objective.residuals(origin)).all():
        best = origin = start
    size = np.linalg.norm(objective.residuals(origin)) or 1.0

    def residuals(shift: Floats) -> Floats:
        return np.append(objective.residuals(origin + shift) / size, np.zeros(len(shift)))

    def jacobian(shift: Floats) -> Floats:
        nonlocal best
        best = origin + shift  # slopes are only asked for where the fit has improved
        report(objective.values(best), objective.residuals(best))
        near = objective.linearise(best)
        for minimum in known:
            determined = minimum.converged and (minimum.errors < 1).all()
            if (
                determined
                and minimum.covers(best + near.step)
                and objective.cost(best) > minimum.cost
            ):
                raise _Known(minimum)
        if (landed := _along_bound(objective, best, near)) is not None:
            best = landed
            report(objective.values(best), objective.residuals(best))
        if landed is not None or _has_arrived(near):
            raise _Arrived
        # A trace of damping keeps the steps out of directions that the data cannot see.
        slopes = near.jacobian / size
        return np.vstack((slopes, 1e-8 * np.abs(slopes).max() * np.eye(len(shift))))

    with suppress(_Arrived), np.errstate(over="ignore"):
        least_squares(
            residuals,
            np.zeros(len(origin)),
            jacobian,
            bounds=(objective.low - origin, objective.high - origin),
            x_scale=_FIRST_RADIUS,
            ftol=None,
            xtol=_NEGLIGIBLE,
            gtol=None,
            max_nfev=MOST_TRIALS,
        )
    return best


def _along_bound(objective: Objective, x: Floats, near: Linearisation) -> Floats | None:
    """The minimum, if plain steps find it on a bound, which the method would crawl towards."""
    for _ in range(_POLISHING_STEPS):
        ahead = _snapped(objective, x + near.step)
        on_bound = ((ahead == objective.low) | (ahead == objective.high)).any()
        if not on_bound or np.abs(near.step).max() > _FIRST_RADIUS / 2:
            return None
        if not objective.cost(ahead) < objective.cost(x):
            return None
        x, near = ahead, objective.linearise(ahead)
        if _has_arrived(near):
            return x
    return None


def _settle_on_bounds(objective: Objective, x: Floats) -> Floats:
    """The method only ever approaches a bound, so take the last small step onto it."""
    settled = _snapped(objective, x + objective.linearise(x).step)
    is_new = ((settled != x) & ((settled == objective.low) | (settled == objective.high))).any()
    if not is_new:
        return x
    better = np.linalg.norm(objective.residuals(settled)) <= np.linalg.norm(objective.residuals(x))
    return settled if better else x
