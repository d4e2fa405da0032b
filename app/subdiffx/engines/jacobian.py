"""The matrix of Newton's method, which serves for many iterations and steps."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from subdiffx.algebra import methods
from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.solver import LinearSolver
from subdiffx.engines.correction import StepSolver
from subdiffx.engines.engine import StepEquation
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats

_RECONSIDER = 3.0  # the change of stiffness after which another method may suit better
_CHEAP_UNKNOWNS = 1000  # that are factorised for each new matrix


class Jacobian:
    """The matrix of a step, less dR/dU as it was when last worked out."""

    diagonal: Floats

    def __init__(self, system: System, solver: StepSolver) -> None:
        self._system, self._step_solver = system, solver
        self._derivative, self._matrix = (
            Matrix(system.stiffness.mat.duplicate(), symmetric=False) for _ in range(2)
        )
        self._factors: tuple[float, ...] = ()
        self._solver: LinearSolver | None = None
        self._chosen_for = system.traits(symmetric=False, stiffness=1.0)

    def linearise(self, t: float, u: Floats) -> None:
        self._derivative.mat.zeroEntries()
        for term in self._system.implicit:
            term.add_derivative(self._derivative, 1.0, t, u)
        self._factors = ()

    def adapt(self, equation: StepEquation) -> None:
        """Take the weights of this step, which costs far less than to `linearise`."""
        if equation.factors == self._factors:
            return
        system, matrix = self._system, self._matrix
        factors = (*equation.factors, -equation.implicitness)
        combine(factors, (*system.operators, self._derivative), out=matrix)
        matrix.constrain(system.free)
        self._factors, self.diagonal = equation.factors, matrix.current_diagonal()

        # Diffusion drops out of a row's sum, and a sink stays in it.
        mass_part = np.dot(equation.leading, [each.diagonal for each in system.capacities])
        sums = np.fmax(np.abs(matrix.times(np.ones(len(mass_part)))) / 2, mass_part)
        ratios = np.divide(self.diagonal, sums, out=0 * sums, where=system.free & (sums > 0))
        self._choose_solver(system.comm.allreduce(np.fmax.reduce(ratios, initial=1.0), op=MPI.MAX))

    def solve(self, rhs: Floats, reduction: float) -> Floats:
        assert self._solver is not None
        free = self._system.free
        return self._solver.solve(rhs * free, reduction) * free

    def _choose_solver(self, stiffness: float) -> None:
        before = self._chosen_for
        if self._solver and 1 / _RECONSIDER < stiffness / before.stiffness < _RECONSIDER:
            return
        traits = self._system.traits(symmetric=False, stiffness=stiffness)
        # An exact solve also gets a front's far tail right, of which no residual can tell.
        cheap = traits.dimension == 1 or traits.unknowns <= _CHEAP_UNKNOWNS
        self._chosen_for = traits = replace(traits, changing=not cheap)
        if self._solver is None or methods.ladder(traits)[0] != methods.ladder(before)[0]:
            self._solver = self._step_solver.solver_with(self._matrix, traits)
