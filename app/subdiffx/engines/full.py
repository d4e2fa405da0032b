"""The full engine: every step is solved on the whole mesh."""

import math
from collections.abc import Callable

import numpy as np

from subdiffx.engines.corrector import MOST_CORRECTIONS, Corrector, Sizes
from subdiffx.engines.engine import State
from subdiffx.engines.recycling import Recycler
from subdiffx.fem.system import Rows, System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total


class FullEngine:
    """An `Engine` whose coordinates are the nodal values."""

    def __init__(self, system: System, corrector: Corrector) -> None:
        self._system = system
        self._corrector = corrector
        self._operators = (*system.operators[:-1], system.operators[-1].compact)
        self._recycler = Recycler(system.comm, self._operators, len(system.free))

    def state(self, n: int, field: Floats) -> State:
        return self._state(n, field, self._images(field))

    def solve(self, previous: State, leading: tuple[float, ...], known: Floats) -> State:
        n, system, corrector = previous.n + 1, self._system, self._corrector
        factors = corrector.factors(leading)
        if not system.load.vanishes:
            known += factors[-1] * system.load.at(n)
        lift = None if system.lift.vanishes else system.lift.at(n)
        unbalanced = known if lift is None else known - factors @ self._images(lift)
        for _ in range(MOST_CORRECTIONS):
            u = self._recycler.guess(factors, unbalanced)
            if lift is not None:
                u += lift
            images = self._images(u)
            residual, sizes = self._residual(factors, images, known)
            if corrector.accepts(n, sizes):
                return self._state(n, u, images)
            correction = corrector.correction(n, leading, u, residual, sizes)
            if correction is None:
                return self._state(n, u, images)
            self._recycler.learn(correction)
        raise corrector.failure(n, sizes)

    def _images(self, u: Floats) -> Floats:
        """Each M u, and then K u."""
        images = np.empty((len(self._operators), len(u)))
        for image, operator in zip(images, self._operators, strict=True):
            operator.times(u, out=image)
        return images

    def _residual(self, factors: Floats, images: Floats, known: Floats) -> tuple[Floats, Sizes]:
        residual = factors @ images
        np.subtract(known, residual, out=residual)
        # One order needs no sum, and each pass over a vector counts.
        inertia, weight = (
            (images[0], factors[0]) if len(images) == 2 else (factors[:-1] @ images[:-1], 1)
        )
        scaled = np.empty(len(known))
        squares = []
        for term in (residual, inertia, images[-1]):
            np.multiply(term, self._system.force_scale, out=scaled)
            squares.append(scaled @ scaled)
        norms = np.sqrt(total(self._system.comm, squares)) * (1, weight, factors[-1])
        return residual, Sizes(*norms.tolist())

    def _state(self, n: int, u: Floats, images: Floats) -> State:
        load = self._system.load
        np.subtract(0.0 if load.vanishes else load.at(n), images[-1], out=images[-1])
        return State(n, u, images[:-1], images[-1])

    def to_field(self, u: Floats) -> Floats:
        return u

    def from_fields(self, fields: Floats) -> Floats:
        return fields

    def to_forces(self, forces: Floats) -> Floats:
        return forces

    def from_forces(self, forces: Floats) -> Floats:
        return forces

    def norm(self, u: Floats) -> float:
        return self._system.mass.norm(u)

    def measurer(self, rows: Rows) -> Callable[[State], Floats]:
        system = self._system
        unit_capacity = system.operators[0] is system.mass

        def measure(state: State) -> Floats:
            weighted = state.stored[0] if unit_capacity else system.mass.times(state.u)
            values = total(system.comm, np.append(state.u @ weighted, rows @ state.u))
            values[0] = math.sqrt(max(values[0], 0.0))
            return values

        return measure

    def tally(self, force: Floats) -> Floats:
        return total(self._system.comm, self._system.tallies @ force)
