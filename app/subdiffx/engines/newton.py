"""The full engine for systems with implicit terms R(t, U), such as reactions."""

from functools import cached_property

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.solver import LinearSolver
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.full import FullEngine
from subdiffx.engines.residual import Norms
from subdiffx.fem.reaction import Reaction
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total

_MOST_ITERATIONS = 40
_SHORTEST_STRIDE = 2.0**-40  # where a stiff rate has no slope yet, a full stride is far too long
_FORCING = 1e-6  # solving further is wasted while the linearisation is still off
_ROUGHLY = 1e-3


class StepFailedError(SolverError):
    """Newton's method found no solution of a step near the last one. A shorter step may have."""


class NewtonEngine(FullEngine):
    """Newton's method with a line search."""

    _linear_solver: LinearSolver | None = None
    _linearised_for: tuple[float, ...] = ()

    def solve(self, equation: StepEquation, previous: State) -> State:
        start = np.where(self._system.free, previous.u, self._system.lift.at(equation.t))
        return self._iterate(equation, previous.u, None, start)[1]

    def increment(
        self, equation: StepEquation, previous: State, guess: Floats
    ) -> tuple[Floats, State]:
        lift = self._lift_change(previous.t, equation.t)
        start = np.where(self._system.free, guess, 0.0 if lift is None else lift)
        return self._iterate(equation, previous.u, previous.u, start)

    def response(self, equation: StepEquation, state: State) -> Floats:
        if self._linearised_for != equation.factors:
            self._linearise(equation, state.u)
        return self._solve_jacobian(equation, equation.rhs, _ROUGHLY)

    def _iterate(
        self, equation: StepEquation, earlier: Floats, origin: Floats | None, x: Floats
    ) -> tuple[Floats, State]:
        """Solve for X, which is U less the `origin`, on the branch that `earlier` lies on."""
        system, test, t = self._system, self._solver.test, equation.t
        factors = np.array(equation.factors)

        def attempt(x: Floats, before: Floats) -> tuple[State, Floats, Norms]:
            state = self.state(t, x if origin is None else origin + x)
            masses = state.mass_terms
            if origin is not None:
                masses = np.array([matrix.times(x) for matrix in system.capacities])
            with np.errstate(all="ignore"):
                images = np.vstack((masses, -state.forcing))
                residual, norms = self._residual(factors, images, equation.rhs)
            if any(_passes_pole(term, t, before, state.u) for term in system.implicit):
                norms = norms._replace(residual=np.inf)
            return state, residual, norms

        state, residual, norms = attempt(x, earlier)
        if not np.isfinite(norms.residual):
            raise self._failure("is not finite", state)
        for _ in range(_MOST_ITERATIONS):
            if not test.accepts(equation, norms):
                # Only K and R act on all of U.
                self._linearise(equation, state.u)
                mass_part = np.dot(equation.leading, [each.diagonal for each in system.capacities])
                terms = (self._jacobian.current_diagonal() - mass_part) * state.u + mass_part * x
                test.measure_rounding(equation, terms, norms)
            if test.accepts(equation, norms):
                return x, state
            reduction = max(test.reduction(equation, norms), _FORCING)
            direction = self._solve_jacobian(equation, residual, reduction)
            # Past this point a step has several solutions, and the one found has the wrong sign.
            if total(system.comm, direction @ residual) < 0:
                raise self._failure("grows faster than one step can follow", state)
            u, stride, before = state.u, 1.0, norms.residual
            state, residual, norms = attempt(x + direction, u)
            boldest = state
            while not norms.residual < before and stride > _SHORTEST_STRIDE:
                stride /= 2
                state, residual, norms = attempt(x + stride * direction, u)
            if not norms.residual < before:
                break
            x = x + stride * direction
        raise self._failure("keeps Newton's method from converging", boldest)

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

    @cached_property
    def _jacobian(self) -> Matrix:
        return Matrix(self._system.stiffness.mat.duplicate(), symmetric=False)

    def _linearise(self, equation: StepEquation, u: Floats) -> None:
        jacobian = combine(equation.factors, self._system.operators, out=self._jacobian)
        for term in self._system.implicit:
            term.add_derivative(jacobian, -equation.implicitness, equation.t, u)
        jacobian.constrain(self._system.free)
        self._linearised_for = equation.factors

    def _solve_jacobian(self, equation: StepEquation, rhs: Floats, reduction: float) -> Floats:
        if self._linear_solver is None:
            factors = equation.factors
            self._linear_solver = self._solver.solver_for(self._jacobian, factors, changing=True)
        free = self._system.free
        return self._linear_solver.solve(rhs * free, reduction) * free


def _passes_pole(term: object, t: float, before: Floats, after: Floats) -> bool:
    """Beyond a pole lie other solutions of a step, which the true one never reaches."""
    return isinstance(term, Reaction) and term.has_pole_between(t, before, after)
