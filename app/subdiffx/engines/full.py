"""The full engine: every step is solved on the whole mesh."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np

from subdiffx.engines.correction import MOST_SOLVES, ROUGHLY, StepSolver
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.galerkin import GalerkinGuess
from subdiffx.engines.residual import Norms
from subdiffx.fem.rows import Rows
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Complexes, Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total


class FullEngine:
    """An `Engine` whose coordinates are the nodal values."""

    def __init__(self, system: System, solver: StepSolver) -> None:
        self._system = system
        self._solver = solver
        self._operators = (*system.capacities, system.stiffness.compact)
        self._galerkin = GalerkinGuess(system.comm, self._operators, system.balances)

    def state(self, t: float, field: Floats) -> State:
        images = self._images(field)
        return State(t, field, images[:-1], images[-1], self._load(t, field))

    def anticipate(self, start: State, shifts: Complexes, tolerance: float) -> None:
        """Nothing that this engine keeps would last for long."""

    def solve(self, equation: StepEquation, previous: State) -> State:
        system, t, rhs = self._system, equation.t, equation.rhs
        load = self._load(t, previous.u)
        if not system.load.vanishes:
            rhs += equation.implicitness * load
        u, images = self._solve_linear(
            equation, None if system.lift.vanishes else system.lift.at(t)
        )
        return State(t, u, images[:-1], images[-1], load)

    def increment(
        self, equation: StepEquation, previous: State, guess: Floats
    ) -> tuple[Floats, State]:
        t, rhs = equation.t, equation.rhs
        rhs += equation.implicitness * (self._load(t, previous.u) - previous.stiffness_term)
        change, _ = self._solve_linear(equation, self._lift_change(previous.t, t))
        return change, self.state(t, previous.u + change)

    def force_change(self, state: State, change: Floats) -> tuple[Floats, Floats | float]:
        force = -self._operators[-1].times(change)
        if not self._system.implicit:
            return force, state.load
        load = self._load(state.t, state.u + change)
        return force + (load - state.load), load

    def response(self, equation: StepEquation, state: State) -> Floats:
        floor = max(equation.floor, ROUGHLY * self.force_norms(equation.rhs[None])[0])
        return self._solve_linear(equation._replace(floor=floor), None)[0]

    def capacity_force(self, fields: Floats) -> Floats:
        pairs = zip(self._system.capacities, fields, strict=True)
        return reduce(np.add, (matrix.times(field) for matrix, field in pairs))

    def _solve_linear(self, equation: StepEquation, lift: Floats | None) -> tuple[Floats, Floats]:
        """The X with (matrix of the step) X = rhs and X = lift on the boundary, and its images."""
        test, factors, rhs = self._solver.test, np.array(equation.factors), equation.rhs
        unbalanced = rhs if lift is None else rhs - factors @ self._images(lift)
        refined, before = None, math.inf
        for _ in range(MOST_SOLVES):
            x = self._galerkin.guess(factors, unbalanced) if refined is None else refined
            if lift is not None and refined is None:
                x += lift
            images = self._images(x)
            residual, norms = self._residual(factors, images, rhs)
            correction = None
            if not test.accepts(equation, norms):
                correction = self._solver.correction(equation, x, residual, norms)
            if correction is None:
                return x, images
            # Near the level of rounding, a sum of basis vectors is noisier than a plain update.
            if self._solver.was_exact and (refined is not None or norms.residual > before / 2):
                refined = x + correction
            else:
                self._galerkin.learn(correction)
            before = norms.residual if self._solver.was_exact else math.inf
        raise self._stalled(equation, norms)

    def _stalled(self, equation: StepEquation, norms: Norms) -> SolverError:
        excess = norms.residual / self._solver.test.allowed(equation, norms)
        return SolverError(
            f"after repeated linear solves the residual is still {excess:.2g} times what "
            "solver.tolerance allows; the matrix is close to singular, or solver.petsc does not "
            "suit it"
        )

    def _lift_change(self, then: float, now: float) -> Floats | None:
        lift = self._system.lift
        return lift.at(now) - lift.at(then) if lift.varies else None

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

    to_forces = from_forces = to_field

    def from_fields(self, fields: Floats, negligible: float = 0.0, /) -> Floats:
        return fields

    def norm(self, u: Floats, mass_terms: Floats | None = None) -> float:
        system = self._system
        if mass_terms is None or system.capacities[0] is not system.mass:
            return system.mass.norm(u)
        return math.sqrt(max(float(total(system.comm, u @ mass_terms[0])), 0.0))

    def norms(self, fields: Floats) -> Floats:
        return np.sqrt(total(self._system.comm, np.square(fields) @ self._lumped_mass))

    def force_norms(self, forces: Floats) -> Floats:
        return np.sqrt(total(self._system.comm, np.square(forces) @ self._system.force_scale**2))

    @cached_property
    def _lumped_mass(self) -> Floats:
        """The diagonal of the mass matrix, scaled to add up to the volume."""
        mass = self._system.mass
        sums = [mass.times(np.ones(len(mass.diagonal))).sum(), mass.diagonal.sum()]
        volume, trace = total(self._system.comm, sums)
        return np.asarray(mass.diagonal * (volume / trace))

    def measurer(self, blocks: Sequence[Rows]) -> Callable[[Floats], Floats]:
        return lambda u: total(self._system.comm, np.concatenate([rows @ u for rows in blocks]))
