"""The full engine: every step is solved on the whole mesh."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from subdiffx.engines.correction import MOST_SOLVES, StepSolver
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.galerkin import GalerkinGuess
from subdiffx.engines.residual import Norms
from subdiffx.fem.rows import Rows
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total


class FullEngine:
    """An `Engine` whose coordinates are the nodal values."""

    def __init__(self, system: System, solver: StepSolver) -> None:
        self._system = system
        self._solver = solver
        self._operators = (*system.capacities, system.stiffness.compact)
        self._galerkin = GalerkinGuess(system.comm, self._operators, len(system.free))

    def state(self, t: float, field: Floats) -> State:
        images = self._images(field)
        return State(t, field, images[:-1], images[-1], self._load(t, field))

    def solve(self, equation: StepEquation, previous: State) -> State:
        system, test, t, rhs = self._system, self._solver.test, equation.t, equation.rhs
        factors, load = np.array(equation.factors), self._load(t, previous.u)
        if not system.load.vanishes:
            rhs += equation.implicitness * load
        lift = None if system.lift.vanishes else system.lift.at(t)
        unbalanced = rhs if lift is None else rhs - factors @ self._images(lift)
        for _ in range(MOST_SOLVES):
            u = self._galerkin.guess(factors, unbalanced)
            if lift is not None:
                u += lift
            images = self._images(u)
            residual, norms = self._residual(factors, images, rhs)
            correction = None
            if not test.accepts(equation.age, norms):
                correction = self._solver.correction(equation, u, residual, norms)
            if correction is None:
                return State(t, u, images[:-1], images[-1], load)
            self._galerkin.learn(correction)
        raise SolverError(
            f"after {MOST_SOLVES} linear solves the residual is still "
            f"{norms.residual / test.allowed(equation.age, norms):.2g} times what solver.tolerance "
            "allows; the matrix is close to singular, or solver.petsc does not suit it"
        )

    def _load(self, t: float, u: Floats) -> Floats | float:
        load = 0.0 if self._system.load.vanishes else self._system.load.at(t)
        return sum((term.force(t, u) for term in self._system.implicit), load)

    def _images(self, u: Floats) -> Floats:
        """Each M_k U, and then K U."""
        images = np.empty((len(self._operators), len(u)))
        for image, operator in zip(images, self._operators, strict=True):
            operator.times(u, out=image)
        return images

    def _residual(self, factors: Floats, images: Floats, rhs: Floats) -> tuple[Floats, Norms]:
        residual = factors @ images
        np.subtract(rhs, residual, out=residual)
        # One order needs no sum, and each pass over a vector counts.
        inertia, weight = (
            (images[0], factors[0]) if len(images) == 2 else (factors[:-1] @ images[:-1], 1)
        )
        scaled = np.empty(len(rhs))
        squares = []
        for term in (residual, inertia, images[-1]):
            np.multiply(term, self._system.force_scale, out=scaled)
            squares.append(scaled @ scaled)
        norms = np.sqrt(total(self._system.comm, squares)) * (1, weight, factors[-1])
        return residual, Norms(*norms.tolist())

    def to_field(self, u: Floats, /) -> Floats:
        return u

    from_fields = to_forces = from_forces = to_field

    def norm(self, u: Floats) -> float:
        return self._system.mass.norm(u)

    def measurer(self, blocks: Sequence[Rows]) -> Callable[[State], tuple[float, Floats]]:
        system = self._system
        unit_capacity = system.capacities[0] is system.mass

        def measure(state: State) -> tuple[float, Floats]:
            weighted = state.mass_terms[0] if unit_capacity else system.mass.times(state.u)
            parts = [np.array([state.u @ weighted]), *(rows @ state.u for rows in blocks)]
            sums = total(system.comm, np.concatenate(parts))
            return math.sqrt(max(sums[0], 0.0)), sums[1:]

        return measure
