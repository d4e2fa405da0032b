"""The full engine for systems with implicit terms R(t, U), such as reactions."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from subdiffx.engines.continuation import by_continuation
from subdiffx.engines.correction import StepSolver
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.extrapolation import Extrapolation
from subdiffx.engines.full import FullEngine
from subdiffx.engines.jacobian import Jacobian
from subdiffx.engines.residual import Norms
from subdiffx.fem.reaction import Reaction
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total

# Iterations, and halvings of each: where a stiff rate has no slope yet, a stride is far too long.
_PATIENT, _IMPATIENT = 40, 12
_FORCING = 1e-6  # solving further is wasted while the linearisation is still off
_LOOSEST = 1e-2
_ROUGHLY = 1e-3
_SETBACK = 0.5  # the share of the residual that an iteration with an old matrix may leave
_LINEARISATION = 3  # what it costs, in iterations
_GUESS_MARGIN = 0.05


class StepFailedError(SolverError):
    """Newton's method found no solution of a step near the last one. A shorter step may have."""


class _Iterate(NamedTuple):
    x: Floats
    state: State
    residual: Floats
    norms: Norms


class NewtonEngine(FullEngine):
    """Newton's method, from an extrapolated guess and with an old matrix while that converges fast.

    From the first setback in a step it is the exact method, with a line search.
    """

    def __init__(self, system: System, solver: StepSolver) -> None:
        super().__init__(system, solver)
        self._jacobian = Jacobian(system, solver)
        self._extrapolation = Extrapolation(system.comm)
        self._can_grow = any(term.can_grow for term in system.implicit)
        self._contraction = _FORCING
        self._fewest = self._wasted = math.inf  # iterations of a step, since the last linearisation
        self._tried_at = math.nan

    def solve(self, equation: StepEquation, previous: State) -> State:
        free, lift = self._system.free, self._system.lift.at(equation.t)
        guess = self._extrapolation.after(previous.t, previous.u, equation.t)
        try:
            return self._iterate(equation, previous.u, None, np.where(free, guess, lift)).state
        except StepFailedError:
            start = np.where(free, previous.u, lift)
        try:
            return self._iterate(equation, previous.u, None, start, exact=True).state
        except StepFailedError:
            if not any(term.moves_fronts for term in self._system.implicit):
                raise
        return by_continuation(self._solve_nearby, equation, self.state(equation.t, start))

    def _solve_nearby(self, equation: StepEquation, start: Floats) -> State:
        return self._iterate(equation, start, None, start, exact=True, patience=_IMPATIENT).state

    def increment(
        self, equation: StepEquation, previous: State, guess: Floats
    ) -> tuple[Floats, State]:
        lift = self._lift_change(previous.t, equation.t)
        start = np.where(self._system.free, guess, 0.0 if lift is None else lift)
        return self._iterate(equation, previous.u, previous.u, start)[:2]

    def response(self, equation: StepEquation, state: State) -> Floats:
        if self._tried_at != equation.t:  # no iteration has shown that the matrix still holds
            self._linearise(state)
        self._jacobian.adapt(equation)
        return self._jacobian.solve(equation.rhs, _ROUGHLY)

    def _iterate(
        self,
        equation: StepEquation,
        earlier: Floats,
        origin: Floats | None,
        x: Floats,
        *,
        exact: bool = False,
        patience: int = _PATIENT,
    ) -> _Iterate:
        """Solve for X, which is U less the `origin`, on the branch that `earlier` lies on."""
        test, attempt = self._solver.test, partial(self._attempt, equation, origin)
        now = boldest = attempt(x, earlier)
        if not np.isfinite(now.norms.residual):
            raise self._failure("is not finite", now.state)
        stale = self._wasted >= _LINEARISATION
        for done in range(patience):
            # A guess that barely passes would hand its error on to the next, magnified.
            margin = 1.0 if done or exact else _GUESS_MARGIN
            wanted = now.norms._replace(residual=now.norms.residual / margin)
            if not test.accepts(equation, wanted):
                if fresh := stale or exact:
                    self._linearise(now.state)
                self._jacobian.adapt(equation)
                if fresh or done:
                    self._measure_rounding(equation, now)
            if test.accepts(equation, wanted):
                self._count(done)
                return now
            forcing = _FORCING if exact else min(max(0.3 * self._contraction, _FORCING), _LOOSEST)
            reduction = max(test.reduction(equation, now.norms), forcing)
            direction = self._jacobian.solve(now.residual, reduction)
            # Past this point a step has several solutions, and the one found has the wrong sign.
            if self._can_grow and total(self._system.comm, direction @ now.residual) < 0:
                if exact:
                    raise self._failure("grows faster than one step can follow", now.state)
                exact = True
                continue
            stride, before = 1.0, now.norms.residual
            trial = boldest = attempt(now.x + direction, now.state.u)
            if not exact and not trial.norms.residual < _SETBACK * before:
                exact = True
                continue
            while not trial.norms.residual < before and stride > 2.0**-patience:
                stride /= 2
                trial = attempt(now.x + stride * direction, now.state.u)
            if not trial.norms.residual < before:
                break
            now, self._tried_at, rate = trial, equation.t, trial.norms.residual / before
            self._contraction = rate if reduction == forcing else min(rate, self._contraction)
            stale = now.norms.residual * rate**_LINEARISATION > test.allowed(equation, now.norms)
        raise self._failure("keeps Newton's method from converging", boldest.state)

    def _attempt(
        self, equation: StepEquation, origin: Floats | None, x: Floats, before: Floats
    ) -> _Iterate:
        system, t = self._system, equation.t
        state = self.state(t, x if origin is None else origin + x)
        masses = state.mass_terms
        if origin is not None:
            masses = np.array([matrix.times(x) for matrix in system.capacities])
        with np.errstate(all="ignore"):
            images = np.vstack((masses, -state.forcing))
            residual, norms = self._residual(np.array(equation.factors), images, equation.rhs)
        if any(_passes_pole(term, t, before, state.u) for term in system.implicit):
            norms = norms._replace(residual=np.inf)
        return _Iterate(x, state, residual, norms)

    def _measure_rounding(self, equation: StepEquation, now: _Iterate) -> None:
        # Only K and R act on all of U.
        mass_part = np.dot(equation.leading, [each.diagonal for each in self._system.capacities])
        terms = (self._jacobian.diagonal - mass_part) * now.state.u + mass_part * now.x
        self._solver.test.measure_rounding(equation, terms, now.norms)

    def _linearise(self, state: State) -> None:
        self._jacobian.linearise(state.t, state.u)
        self._fewest, self._wasted = math.inf, 0.0

    def _count(self, iterations: int) -> None:
        """Add up the iterations that a new matrix might have saved."""
        if iterations:
            self._fewest = min(self._fewest, iterations)
            self._wasted += iterations - self._fewest + (self._fewest - 1) / 4

    def _failure(self, trouble: str, state: State) -> StepFailedError:
        terms = self._system.implicit
        for term in terms:
            if fault := term.fault(state.t, state.u):
                return StepFailedError(fault)
        names = " or ".join(dict.fromkeys(term.name for term in terms))
        return StepFailedError(
            f"{names} {trouble}. The solution may blow up near this time, or leave the range in "
            "which that term is defined"
        )


def _passes_pole(term: object, t: float, before: Floats, after: Floats) -> bool:
    """Beyond a pole lie other solutions of a step, which the true one never reaches."""
    return isinstance(term, Reaction) and term.has_pole_between(t, before, after)
