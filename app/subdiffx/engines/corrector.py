"""Judges the residual of a step, and turns one that is too large into a correction."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.solver import Effort, LinearSolver
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.runtime.parallel import total
from subdiffx.schemes import Rule

MOST_CORRECTIONS = 12
_ROUNDING = 32 * np.finfo(float).eps
_UNDERFLOW = 1e-145  # norms are taken through squares
# Solving only as far as the test asks would leave the next step failing it again.
_MARGIN = 0.02
_CREEPING = 100


class Sizes(NamedTuple):
    """Norms over the free rows, scaled to compare with the L2 norm of a source."""

    residual: float
    inertia: float
    """Of the step's mass part, `leading @ stored`."""
    transport: float
    """Of K u."""


def check_magnitudes(system: System, initial: Floats) -> None:
    """Refuse data so large or small that the squares in the norms would be lost."""
    signals = (system.load, system.lift)
    sizes = [np.abs(initial).max(initial=0.0)] + [
        np.abs(signal.amplitudes).max(axis=0) @ np.abs(signal.vectors).max(axis=1, initial=0.0)
        for signal in signals
    ]
    largest = system.comm.allreduce(max(sizes), op=MPI.MAX)
    if largest and not 1e-100 < largest < 1e100:
        raise InputError(
            f"the initial, source and boundary data have a size of {largest:.0e}, which is not "
            "between 1e-100 and 1e100; choose other units"
        )


class Corrector:
    """Both engines accept a step by this test, and improve one with this solver.

    A residual acts on the solution as a source would. Over n steps it adds up to n^alpha
    times its effect on one step, unless diffusion carries it off; the test allows for that,
    and for the rounding in K u, which grows like 1 / h^2.
    """

    def __init__(
        self, system: System, rule: Rule, tolerance: float, options: Mapping[str, object]
    ) -> None:
        self._system = system
        self._tolerance = tolerance
        self._options = options
        self._alpha = max(derivative.alpha for derivative in rule.derivatives)
        self._implicitness = 1 - rule.theta
        self._rounding = 0.0
        self._solvers: dict[bool, tuple[tuple[float, ...], LinearSolver]] = {}
        self.effort = Effort()

    def factors(self, leading: tuple[float, ...]) -> Floats:
        """Those of the system's `operators` in the matrix of a step."""
        return np.array([*leading, self._implicitness])

    def allowed(self, n: int, sizes: Sizes) -> float:
        scale = min(sizes.inertia, sizes.inertia * math.pow(n, -self._alpha) + sizes.transport)
        return max(self._tolerance * scale, self._rounding * sizes.inertia, _UNDERFLOW)

    def accepts(self, n: int, sizes: Sizes) -> bool:
        if not math.isfinite(sum(sizes)):
            raise SolverError(
                "the solution is no longer finite: it grows without bound, "
                "or the data are too large for double precision"
            )
        return sizes.residual <= self.allowed(n, sizes)

    def measure_rounding(self, diagonal: Floats, field: Floats, sizes: Sizes) -> None:
        """Find the residual that rounding alone leaves, for fields like this one."""
        terms = self._system.force_scale * diagonal * field
        if sizes.inertia > 0:
            norm = math.sqrt(total(self._system.comm, terms @ terms))
            self._rounding = float(_ROUNDING * norm / sizes.inertia)

    def reduction(self, n: int, sizes: Sizes) -> float:
        """How far a linear solve should bring this residual down."""
        if sizes.inertia == 0:
            return _MARGIN * self._tolerance
        return max(_MARGIN * self.allowed(n, sizes) / sizes.residual, 1e-14)

    def correction(
        self,
        n: int,
        leading: tuple[float, ...],
        field: Floats,
        residual: Floats,
        sizes: Sizes,
        *,
        look_ahead: bool = False,
    ) -> Floats | None:
        """What to add to a rejected `field`, or None if only rounding is left in its residual.

        A residual that has only just crept past the limit comes from slow change. To `look_ahead`
        is to solve it with the matrix of a step as long as the time gone by. That vector serves
        many more steps, so the basis grows with the logarithm of their number.
        """
        self.measure_rounding(self._diagonal(self.factors(leading)), field, sizes)
        if self.accepts(n, sizes):
            return None
        creeping = sizes.residual < _CREEPING * self.allowed(n, sizes)
        decades = int(self._alpha * math.log10(n)) if look_ahead and creeping else 0
        solver = self._solver(tuple(weight / 10**decades for weight in leading), ahead=decades > 0)
        free = self._system.free
        return solver.solve(residual * free, self.reduction(n, sizes)) * free

    def _solver(self, leading: tuple[float, ...], *, ahead: bool) -> LinearSolver:
        if ahead in self._solvers and self._solvers[ahead][0] != leading:
            self._solvers.pop(ahead)[1].close()
        if ahead not in self._solvers:
            matrix = combine(list(self.factors(leading)), self._system.operators)
            matrix.constrain(self._system.free)
            self._solvers[ahead] = leading, self.solver_for(matrix, leading)
        return self._solvers[ahead][1]

    def solver_for(
        self, matrix: Matrix, leading: tuple[float, ...], *, changing: bool = False
    ) -> LinearSolver:
        ratios = self._diagonal(self.factors(leading)) / self._diagonal(np.array([*leading, 0.0]))
        stiffness = self._system.comm.allreduce(ratios.max(initial=1.0), op=MPI.MAX)
        traits = self._system.traits(symmetric=matrix.symmetric, stiffness=stiffness)
        return LinearSolver(matrix, traits, self._options, self.effort, changing=changing)

    def failure(self, n: int, sizes: Sizes) -> SolverError:
        return SolverError(
            f"after {MOST_CORRECTIONS} linear solves the residual is still "
            f"{sizes.residual / self.allowed(n, sizes):.2g} times what solver.tolerance allows; "
            "the matrix is close to singular, or solver.petsc does not suit it"
        )

    def _diagonal(self, factors: Floats) -> Floats:
        diagonal: Floats = factors @ [matrix.diagonal for matrix in self._system.operators]
        return diagonal
