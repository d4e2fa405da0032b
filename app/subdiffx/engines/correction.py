"""The linear solves on the whole mesh that improve a solution whose residual is too large."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from mpi4py import MPI

import numpy as np

from subdiffx.algebra.anchors import AnchoredSolver
from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.methods import Traits
from subdiffx.algebra.solver import Effort, LinearSolver
from subdiffx.engines.engine import StepEquation
from subdiffx.engines.residual import Norms, ResidualTest
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats

Solver: TypeAlias = LinearSolver | AnchoredSolver

MOST_SOLVES = 40
ROUGHLY = 0.1
"""The share of its right-hand side that a `response` may leave as its residual."""

_CREEPING = 100
_NEARBY = 30.0  # the ratio of leading weights up to which one matrix serves for another
_CHEAP_UNKNOWNS = 5000
_PATIENCE = {True: 2, False: 20}  # solves with a nearby matrix in one step, by cheapness


class StepSolver:
    """Keeps the linear solvers for the matrices of steps, and counts their effort.

    If the `steps_vary`, a solver serves for all steps of about its length. Its corrections are
    then not exact, but the engine's Galerkin solution makes the best of them, for later steps too.
    """

    def __init__(
        self, system: System, test: ResidualTest, options: Mapping[str, object], *, steps_vary: bool
    ) -> None:
        self._system = system
        self._options = options
        self._steps_vary = steps_vary
        self._solvers: dict[bool, tuple[tuple[float, ...], Solver]] = {}
        self._latest: tuple[float, ...] = ()
        self._solves_of_latest = 0
        self.test = test
        self.effort = Effort()
        self.was_exact = False
        """Whether the latest correction was solved with the matrix of its own step."""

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
        test, free = self.test, self._system.free
        if self.passes(equation, field, norms):
            return None
        creeping = norms.residual < _CREEPING * test.allowed(equation, norms)
        decades = int(test.alpha * math.log10(equation.age)) if look_ahead and creeping else 0
        leading = tuple(weight / 10**decades for weight in equation.leading)
        if self._steps_vary:
            leading = self._nearby(leading)
        self.was_exact = leading == equation.leading
        solver = self._kept_solver((*leading, equation.implicitness), ahead=decades > 0)
        return solver.solve(residual * free, test.reduction(equation, norms)) * free

    def passes(self, equation: StepEquation, field: Floats, norms: Norms) -> bool:
        """The residual test, with the rounding that this very `field` leaves."""
        self.test.measure_rounding(equation, self._diagonal(equation.factors) * field, norms)
        return self.test.accepts(equation, norms)

    def solve(self, factors: tuple[float, ...], force: Floats, reduction: float) -> Floats:
        """With a combination of the operators, until the residual has fallen by `reduction`."""
        free = self._system.free
        return self._kept_solver(factors, ahead=False).solve(force * free, reduction) * free

    def rounding(self, field: Floats) -> float:
        """The residual that rounding alone leaves in K U."""
        return self.test.rounding_in(self._system.stiffness.diagonal * field)

    def _nearby(self, leading: tuple[float, ...]) -> tuple[float, ...]:
        """The leading weights of the matrix to solve with: its own, if a step needs many solves."""
        self._solves_of_latest = 1 + (self._solves_of_latest if leading == self._latest else 0)
        self._latest, system = leading, self._system
        cheap = system.dimension == 1 or system.mass.mat.getSize()[0] <= _CHEAP_UNKNOWNS
        if self._solves_of_latest > _PATIENCE[cheap]:
            return leading
        if False in self._solvers:
            kept = self._solvers[False][0][:-1]
            if all(1 / _NEARBY < a / b < _NEARBY for a, b in zip(kept, leading, strict=True)):
                return kept
        return tuple(weight / math.sqrt(_NEARBY) for weight in leading)  # steps mostly grow

    def _kept_solver(self, factors: tuple[float, ...], *, ahead: bool) -> Solver:
        if ahead in self._solvers and self._solvers[ahead][0] != factors:
            self._solvers.pop(ahead)[1].close()
        if ahead not in self._solvers:
            self._solvers[ahead] = factors, self.new_solver(factors)
        return self._solvers[ahead][1]

    def new_solver(self, factors: tuple[float, ...]) -> Solver:
        """For a combination of the operators. The caller closes it."""
        operators, anchors, free = self._system.operators, self._system.anchors, self._system.free
        matrix = combine(factors, operators)
        matrix.constrain(free if anchors is None else free & anchors.others)
        solver = self.solver_for(matrix, factors)
        return AnchoredSolver(solver, anchors, free, factors, operators) if anchors else solver

    def solver_for(self, matrix: Matrix, factors: Sequence[float]) -> LinearSolver:
        traits = self._system.traits(symmetric=matrix.symmetric, stiffness=self.stiffness(factors))
        return self.solver_with(matrix, replace(traits, thorough=self._steps_vary))

    def stiffness(self, factors: Sequence[float]) -> float:
        """The largest ratio of a combination's diagonal to that of its mass part."""
        ratios = self._diagonal(factors) / self._diagonal([*factors[:-1], 0.0])
        return float(self._system.comm.allreduce(ratios.max(initial=1.0), op=MPI.MAX))

    def solver_with(self, matrix: Matrix, traits: Traits) -> LinearSolver:
        return LinearSolver(matrix, traits, self._options, self.effort)

    def _diagonal(self, factors: Sequence[float]) -> Floats:
        return np.asarray(np.dot(factors, [matrix.diagonal for matrix in self._system.operators]))
