"""Fills a reduced basis ahead of a run whose steps span many decades.

Growing it only when a step fails takes hundreds of solves, as each one just mends that step.
The Laplace transform of the solution solves (sum_k s_k M_k + K) X = data, so a basis that serves
all shifts s serves all times. One real matrix gives the vectors for the shifts around it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from subdiffx.engines.basis import CAPACITY, Projection, ReducedBasis
from subdiffx.engines.correction import StepSolver
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Complexes, Floats

_BELOW = 20.0  # the ratio of the highest unserved shift to that of the next matrix
_GOOD_GAIN = 3.0  # from one vector, for which a matrix is kept beyond its own shifts
_MARGIN = 0.3  # of the steps' tolerance
_MOST_VECTORS = int(0.8 * CAPACITY)
_MOST_PER_MATRIX = 40
# What a solve leaves is a new direction in the residuals of all other shifts.
_REDUCTION, _FINEST = 1e-7, 1e-12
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
        while len(factors) and self._basis.solutions.size < _MOST_VECTORS:
            if not self._misfit(factors[:1]).excess > 1:
                factors, sizes = factors[1:], sizes[1:]
                continue
            pole = max(sizes[0] / _BELOW, math.sqrt(sizes[0] * sizes[-1]))
            nearest = np.abs(np.log(sizes / pole)).argmin()
            matrix = (*np.abs(factors[nearest, :-1] * pole / sizes[nearest]).tolist(), 1.0)
            own = max(np.count_nonzero(sizes >= pole), 1)
            self._serve(factors[:own], matrix, least_gain=0.0)
            factors, sizes = factors[own:], sizes[own:]
            # Below the slowest mode all shifts are alike, and a further matrix would be wasted.
            if len(factors) and sizes[0] < 3 * self._slowest_rate():
                self._serve(factors, matrix, least_gain=_GOOD_GAIN ** (1 / len(data)))

    def _slowest_rate(self) -> float:
        *capacities, stiffness = self._project().operators
        rates = np.abs(
            np.linalg.eigvals(np.linalg.lstsq(sum(capacities), stiffness, rcond=None)[0])
        )
        return float(self._system.comm.bcast(rates.min(initial=math.inf)))

    def _serve(self, factors: Complexes, matrix: tuple[float, ...], least_gain: float) -> None:
        """Add solutions with one matrix, while each cuts the worst residual by `least_gain`."""
        basis, before = self._basis, math.inf
        most = _MOST_PER_MATRIX * len(self._data.force)
        for _ in range(min(most, _MOST_VECTORS - basis.solutions.size)):
            excess, residual, field = self._misfit(factors)
            if not excess > 1 or least_gain * excess > before:
                return
            before, size = excess, basis.trials.size
            reduction = max(_REDUCTION / excess, _FINEST)
            basis.add_trial(self._solver.solve(matrix, basis.force_values(residual), reduction))
            if basis.trials.size == size:
                return
            if not self._rounding and field.any():
                unit = basis.solutions.expand(field / np.linalg.norm(field))
                self._rounding = self._solver.rounding(unit)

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
        misfit = _Misfit(excess[worst], _larger_part(residuals[worst]), _larger_part(fields[worst]))
        agreed: _Misfit = self._system.comm.bcast(misfit)  # ranks may round differently
        return agreed


def _larger_part(vector: Complexes) -> Floats:
    """The real vector that holds most of it. A residual is nearly a complex multiple of that."""
    return np.asarray((vector * np.exp(-0.5j * np.angle(vector @ vector))).real)
