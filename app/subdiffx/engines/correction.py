"""The linear solves on the whole mesh that improve a solution whose residual is too large."""

import math
from collections.abc import Mapping, Sequence

from mpi4py import MPI

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.solver import Effort, LinearSolver
from subdiffx.engines.engine import StepEquation
from subdiffx.engines.residual import Norms, ResidualTest
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats

MOST_SOLVES = 12
_CREEPING = 100


class StepSolver:
    """Keeps the linear solvers for the matrices of steps, and counts their effort."""

    def __init__(self, system: System, test: ResidualTest, options: Mapping[str, object]) -> None:
        self._system = system
        self._options = options
        self._solvers: dict[bool, tuple[tuple[float, ...], LinearSolver]] = {}
        self.test = test
        self.effort = Effort()

    def correction(
        self,
        equation: StepEquation,
        field: Floats,
        residual: Floats,
        norms: Norms,
        *,
        look_ahead: bool = False,
    ) -> Floats | None:
        """What to add to a rejected `field`, or None if only rounding is left in its residual.

        A residual that has only just crept past the limit comes from slow change. To `look_ahead`
        is to solve it with the matrix of a step as long as the time gone by. That vector serves
        many more steps, so the basis grows with the logarithm of their number.
        """
        test, age, free = self.test, equation.age, self._system.free
        test.measure_rounding(self._diagonal(equation.factors), field, norms)
        if test.accepts(age, norms):
            return None
        creeping = norms.residual < _CREEPING * test.allowed(age, norms)
        decades = int(test.alpha * math.log10(age)) if look_ahead and creeping else 0
        leading = (weight / 10**decades for weight in equation.leading)
        solver = self._kept_solver((*leading, equation.implicitness), ahead=decades > 0)
        return solver.solve(residual * free, test.reduction(age, norms)) * free

    def _kept_solver(self, factors: tuple[float, ...], *, ahead: bool) -> LinearSolver:
        if ahead in self._solvers and self._solvers[ahead][0] != factors:
            self._solvers.pop(ahead)[1].close()
        if ahead not in self._solvers:
            matrix = combine(factors, self._system.operators)
            matrix.constrain(self._system.free)
            self._solvers[ahead] = factors, self.solver_for(matrix, factors)
        return self._solvers[ahead][1]

    def solver_for(
        self, matrix: Matrix, factors: Sequence[float], *, changing: bool = False
    ) -> LinearSolver:
        ratios = self._diagonal(factors) / self._diagonal([*factors[:-1], 0.0])
        stiffness = self._system.comm.allreduce(ratios.max(initial=1.0), op=MPI.MAX)
        traits = self._system.traits(symmetric=matrix.symmetric, stiffness=stiffness)
        return LinearSolver(matrix, traits, self._options, self.effort, changing=changing)

    def _diagonal(self, factors: Sequence[float]) -> Floats:
        return np.asarray(np.dot(factors, [matrix.diagonal for matrix in self._system.operators]))
