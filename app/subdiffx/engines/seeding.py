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


class Datum(NamedTuple):
    """The problem (sum_k s_k M_k + K) (X + lift) = force, with X = 0 on the boundary."""

    force: Floats
    lift: Floats
    base: Floats
    """The field that the solution is a change of."""


class _Misfit(NamedTuple):
    excess: Floats
    """For each shift, the residual over what is allowed."""
    residuals: Complexes
    fields: Complexes


class Seeder:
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
        factors = np.column_stack((shifts, np.ones(len(shifts))))
        sizes = np.abs(shifts).sum(axis=1)
        while len(factors) and self._basis.solutions.size < _MOST_VECTORS:
            if not any(self._misfit(datum, factors[:1]).excess[0] > 1 for datum in data):
                factors, sizes = factors[1:], sizes[1:]
                continue
            pole = max(sizes[0] / _BELOW, math.sqrt(sizes[0] * sizes[-1]))
            nearest = np.abs(np.log(sizes / pole)).argmin()
            leading = tuple(np.abs(factors[nearest, :-1] * pole / sizes[nearest]).tolist())
            own = np.count_nonzero(sizes >= pole)
            for datum in data:
                self._serve(datum, factors[:own], leading, least_gain=0.0)
            factors, sizes = factors[own:], sizes[own:]
            # Below the slowest mode all shifts are alike, and a further matrix would be wasted.
            for datum in data if len(factors) and sizes[0] < 3 * self._slowest_rate() else ():
                self._serve(datum, factors, leading, least_gain=_GOOD_GAIN)

    def _slowest_rate(self) -> float:
        *capacities, stiffness = self._project().operators
        rates = np.abs(
            np.linalg.eigvals(np.linalg.lstsq(sum(capacities), stiffness, rcond=None)[0])
        )
        return float(self._system.comm.bcast(rates.min(initial=math.inf)))

    def _serve(
        self, datum: Datum, factors: Complexes, leading: tuple[float, ...], least_gain: float
    ) -> None:
        """Add solutions with one matrix, while each cuts the worst residual by `least_gain`."""
        basis, before = self._basis, math.inf
        for _ in range(min(_MOST_PER_MATRIX, _MOST_VECTORS - basis.solutions.size)):
            excess, residuals, fields = self._misfit(datum, factors)
            worst = int(excess.argmax())
            if not excess[worst] > 1 or least_gain * excess[worst] > before:
                return
            before = excess[worst]
            residual = basis.force_values(_larger_part(residuals[worst]))
            reduction = max(_REDUCTION / before, _FINEST)
            basis.add_trial(self._solver.solve(leading, residual, reduction))
            if not self._rounding:
                field = basis.solutions.expand(_larger_part(fields[worst]))
                size = self._system.mass.norm(field)
                self._rounding = self._solver.rounding(field / size) if size else 0.0

    def _misfit(self, datum: Datum, factors: Complexes) -> _Misfit:
        projection = self._project()
        rhs = datum.force - factors @ projection.images_of(datum.lift)
        matrices = np.tensordot(factors, projection.operators, 1)
        tested = rhs[:, : projection.tests.shape[1]] @ projection.tests.T
        changes = np.linalg.solve(matrices, tested[..., None])[..., 0] @ self._basis.trials.vectors
        residuals = rhs - np.einsum("sk,skf->sf", factors, projection.images_of(changes))
        fields = changes + datum.lift + datum.base
        terms = factors[:, :, None] * projection.images_of(fields)
        inertia = np.linalg.norm(terms[:, :-1].sum(axis=1), axis=1)
        allowed = np.maximum(
            self._tolerance * inertia, self._rounding * np.linalg.norm(fields, axis=1)
        )
        excess = np.linalg.norm(residuals, axis=1) / np.maximum(allowed, 1e-145)
        self._system.comm.Bcast(excess)  # ranks that round differently must still decide alike
        return _Misfit(excess, residuals, fields)


def _larger_part(vector: Complexes) -> Floats:
    """The real vector that holds most of it. A residual is nearly a complex multiple of that."""
    return np.asarray((vector * np.exp(-0.5j * np.angle(vector @ vector))).real)
