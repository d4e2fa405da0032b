"""The full engine for systems with implicit terms R(t, U), such as reactions."""

from functools import cached_property

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.solver import LinearSolver
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.full import FullEngine
from subdiffx.engines.residual import Norms
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total

_MOST_ITERATIONS = 40
_SHORTEST_STRIDE = 2.0**-40  # where a stiff rate has no slope yet, a full stride is far too long
_FORCING = 1e-6  # solving further is wasted while the linearisation is still off
_ADVICE = (
    "The solution may blow up near this time, or leave the range in which the reaction is "
    "defined; if neither, use more steps"
)


class NewtonEngine(FullEngine):
    """Newton's method with a line search, started from the previous step."""

    _linear_solver: LinearSolver | None = None

    def solve(self, equation: StepEquation, previous: State) -> State:
        system, test, t, age = self._system, self._solver.test, equation.t, equation.age
        factors = np.array(equation.factors)

        def attempt(u: Floats) -> tuple[State, Floats, Norms]:
            state = self.state(t, u)
            with np.errstate(all="ignore"):
                images = np.vstack((state.mass_terms, -state.forcing))
                return state, *self._residual(factors, images, equation.rhs)

        state, residual, norms = attempt(np.where(system.free, previous.u, system.lift.at(t)))
        if not np.isfinite(norms.residual):
            raise SolverError(f"the reaction is not finite. {_ADVICE}")
        for _ in range(_MOST_ITERATIONS):
            if not test.accepts(age, norms):
                test.measure_rounding(self._linearise(equation, state.u), state.u, norms)
            if test.accepts(age, norms):
                return state
            direction = self._direction(equation, residual * system.free, norms)
            u, stride, before = state.u, 1.0, norms.residual
            state, residual, norms = attempt(u + direction)
            while not norms.residual < before and stride > _SHORTEST_STRIDE:
                stride /= 2
                state, residual, norms = attempt(u + stride * direction)
            if not norms.residual < before:
                break
        raise SolverError(f"Newton's method for the reaction did not converge. {_ADVICE}")

    @cached_property
    def _jacobian(self) -> Matrix:
        return Matrix(self._system.stiffness.mat.duplicate(), symmetric=False)

    def _linearise(self, equation: StepEquation, u: Floats) -> Floats:
        """Assemble the Jacobian at `u`, and return its diagonal."""
        jacobian = combine(equation.factors, self._system.operators, out=self._jacobian)
        for term in self._system.implicit:
            term.add_derivative(jacobian, -equation.implicitness, equation.t, u)
        jacobian.constrain(self._system.free)
        return jacobian.current_diagonal()

    def _direction(self, equation: StepEquation, residual: Floats, norms: Norms) -> Floats:
        if self._linear_solver is None:
            factors = equation.factors
            self._linear_solver = self._solver.solver_for(self._jacobian, factors, changing=True)
        reduction = max(self._solver.test.reduction(equation.age, norms), _FORCING)
        direction = self._linear_solver.solve(residual, reduction) * self._system.free
        # Past this point a step has several solutions, and the one found has the wrong sign.
        if total(self._system.comm, direction @ residual) < 0:
            raise SolverError(f"the reaction grows faster than one step can follow. {_ADVICE}")
        return direction
