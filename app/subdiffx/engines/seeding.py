"""Fills a reduced basis ahead of a run whose steps span many decades.

Growing it only when a step fails takes hundreds of solves, as each one just mends that step.
The Laplace transform of the solution solves (sum_k s_k M_k + K) X = data, so a basis that serves
all shifts s serves all times. Each new vector mends the worst shift, with the real matrix of the
nearest of a few poles. A vector helps all shifts a little, so the poles take turns.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from subdiffx.engines.basis import CAPACITY, Projection, ReducedBasis
from subdiffx.engines.correction import Solver, StepSolver
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Complexes, Floats

_SPACING = 30.0  # the ratio of one pole to the next
_POLES_AT_ONCE = 4  # each may hold a factorisation
_MARGIN = 0.3  # of the steps' tolerance
_MOST_VECTORS = int(0.8 * CAPACITY)
_MOST_PER_POLE = 40
# What a solve leaves is a new direction in the residuals of all other shifts.
_REDUCTION, _FINEST = 1e-2, 1e-12
_UNDERFLOW = 1e-145


class Datum(NamedTuple):
    """The problem (sum_k s_k M_k + K) (X + lift) = force, with X = 0 on the boundary."""

    force: Floats
    lift: Floats
    base: Floats
    """The field that the solution is a change of."""


class _Misfit(NamedTuple):
    """At the worst shift and datum."""

    excess: float
    """The residual over what is allowed."""
    residual: Floats
    field: Floats
    shift: int


class Seeder:
    _data: Datum

    def __init__(
        self,
        system: System,
        basis: ReducedBasis,
        project: Callable[[], Projection],
        solver: StepSolver,
        tolerance: float,
    ) -> None:
        self._system, self._basis, self._project = system, basis, project
        self._solver = solver
        self._tolerance = _MARGIN * tolerance
        self._rounding = 0.0

    def seed(self, data: list[Datum], shifts: Complexes) -> None:
        """`shifts` has a column for each order, and falls from row to row."""
        self._data = Datum(*map(np.array, zip(*data, strict=True)))
        factors = np.column_stack((shifts, np.ones(len(shifts))))
        sizes = np.abs(shifts).sum(axis=1)
        # Above the fastest mode all shifts are alike.
        fastest = sizes[0] * (self._solver.stiffness(np.abs(factors[0]).tolist()) - 1)
        highest = min(sizes[0], max(fastest, sizes[-1])) / 2
        while len(factors) and self._basis.solutions.size < _MOST_VECTORS:
            self._serve(factors, sizes, highest)
            highest /= _SPACING**_POLES_AT_ONCE
            lower = sizes < highest * math.sqrt(_SPACING)
            factors, sizes = factors[lower], sizes[lower]

    def _serve(self, factors: Complexes, sizes: Floats, highest: float) -> None:
        """Add solutions for the shifts that are nearest to the poles from `highest` down."""
        solvers: dict[int, Solver] = {}
        # The last entry stands for all lower poles, which wait.
        left = np.array([_MOST_PER_POLE * len(self._data.force)] * _POLES_AT_ONCE + [0])
        with ExitStack() as stack:
            while self._basis.solutions.size < _MOST_VECTORS:
                # Below the slowest modes all shifts are alike, and a further pole would be wasted.
                places = np.log(highest / (sizes + self._slow_rate())) / math.log(_SPACING)
                poles = np.clip(np.rint(places), 0, _POLES_AT_ONCE).astype(int)
                served = left[poles] > 0
                if not served.any() or not (misfit := self._misfit(factors[served])).excess > 1:
                    return
                pole = poles[served][misfit.shift]
                if pole not in solvers:
                    matrix = _real_matrix(factors, sizes, highest / _SPACING**pole)
                    solvers[pole] = stack.enter_context(closing(self._solver.new_solver(matrix)))
                left[pole] = left[pole] - 1 if self._mend(misfit, solvers[pole]) else 0

    def _mend(self, misfit: _Misfit, solver: Solver) -> bool:
        """Add the solution for its residual, and tell whether that was new to the basis."""
        basis, size = self._basis, self._basis.trials.size
        reduction = max(_REDUCTION / misfit.excess, _FINEST)
        solution = solver.solve(basis.force_values(misfit.residual), reduction)
        basis.add_trial(solution * self._system.free)
        if not self._rounding and misfit.field.any():
            unit = basis.solutions.expand(misfit.field / np.linalg.norm(misfit.field))
            self._rounding = self._solver.rounding(unit)
        return basis.trials.size > size

    def _slow_rate(self) -> float:
        """The second slowest in the basis. One mode apart, as of a sealed body, needs no pole."""
        *capacities, stiffness = self._project().operators
        rates = np.linalg.eigvals(np.linalg.lstsq(sum(capacities), stiffness, rcond=None)[0])
        return float(self._system.comm.bcast(np.sort(np.abs(rates))[:2].max(initial=0.0)))

    def _misfit(self, factors: Complexes) -> _Misfit:
        """Arrays run over the shifts, then the data, and then the coordinates."""
        projection, data = self._project(), self._data

        def terms(fields: Complexes) -> Complexes:
            return np.asarray(factors[:, None, :, None] * projection.images_of(fields))

        rhs = data.force - terms(data.lift).sum(axis=2)
        tested = rhs[..., : projection.tests.shape[1]] @ projection.tests.T
        matrices = np.tensordot(factors, projection.operators, 1)
        solved = np.linalg.solve(matrices, tested.swapaxes(1, 2)).swapaxes(1, 2)
        changes = solved @ self._basis.trials.vectors
        residuals, fields = rhs - terms(changes).sum(axis=2), changes + data.lift + data.base
        inertia = np.linalg.norm(terms(fields)[:, :, :-1].sum(axis=2), axis=2)
        rounding = self._rounding * np.linalg.norm(fields, axis=2)
        allowed = np.maximum(self._tolerance * inertia, rounding) + _UNDERFLOW
        excess = np.linalg.norm(residuals, axis=2) / allowed
        worst = np.unravel_index(excess.argmax(), excess.shape)
        misfit = _Misfit(
            excess[worst],
            _larger_part(residuals[worst]),
            _larger_part(fields[worst]),
            int(worst[0]),
        )
        agreed: _Misfit = self._system.comm.bcast(misfit)  # ranks may round differently
        return agreed


def _real_matrix(factors: Complexes, sizes: Floats, pole: float) -> tuple[float, ...]:
    """The factors of a shift of the size `pole`, with the orders in their proportion there."""
    nearest = np.abs(np.log(sizes / pole)).argmin()
    return (*np.abs(factors[nearest, :-1] * pole / sizes[nearest]).tolist(), 1.0)


def _larger_part(vector: Complexes) -> Floats:
    """The real vector that holds most of it. A residual is nearly a complex multiple of that."""
    return np.asarray((vector * np.exp(-0.5j * np.angle(vector @ vector))).real)
