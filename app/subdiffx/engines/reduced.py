"""The reduced engine: steps are solved in a small basis, and checked against the full system."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from subdiffx.engines.basis import CAPACITY, Projection, ReducedBasis
from subdiffx.engines.correction import MOST_SOLVES, ROUGHLY, StepSolver
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.residual import Norms
from subdiffx.engines.seeding import Datum, Seeder
from subdiffx.fem.rows import Rows
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Complexes, Floats
from subdiffx.runtime.parallel import total

_SMALL_BASIS = 16  # is not worth a second preconditioner
_KNOWN_DIGITS = 1e-14  # of data that are absorbed again by every solve


class ReductionError(Exception):
    """The reduced engine cannot go on, though the full one may."""


class ReducedEngine:
    """An `Engine` whose steps touch no mesh-sized vector unless the residual test fails.

    Every rank holds all coordinates and does the same small sums.
    It gives up with `BasisFullError` or `ReductionError`.
    """

    _projection: Projection

    def __init__(self, system: System, solver: StepSolver, basis: ReducedBasis) -> None:
        self._system = system
        self._solver = solver
        self._basis = basis
        self._scales = np.array(basis.scales(system))
        self._loads = self.from_forces(system.load.shapes)
        self._lifts = self.from_fields(system.lift.shapes)
        self._lift_varies = system.lift.varies
        self._ones = np.ones(basis.width)
        self._sizes = (-1, -1)
        self._factors: tuple[float, ...] = ()
        self._enriched_at = 0.0

    def state(self, t: float, field: Floats) -> State:
        basis = self._basis
        basis.add_trial(field * self._system.free)
        u = basis.solutions.absorb(field, _KNOWN_DIGITS)
        return self._state(t, u, self._images_of(u))

    def anticipate(self, start: State, shifts: Complexes, tolerance: float) -> None:
        no_field, no_force = np.zeros(CAPACITY), np.zeros(self._basis.width)
        data = [Datum(start.forcing, no_field, start.u)]
        if self._system.load.varies:
            data += [Datum(load, no_field, no_field) for load in self._loads]
        if self._lift_varies:
            data += [Datum(no_force, lift, no_field) for lift in self._lifts]
        Seeder(self._system, self._basis, self._project, self._solver, tolerance).seed(data, shifts)

    def solve(self, equation: StepEquation, previous: State) -> State:
        t, rhs, load = equation.t, equation.rhs, self._load(equation.t)
        if len(self._loads):
            rhs += equation.implicitness * load
        lift = self._system.lift.factors.at(t) @ self._lifts if len(self._lifts) else None
        u, images = self._solve_linear(equation, lift)
        return State(t, u, images[:-1], images[-1], load)

    def increment(
        self, equation: StepEquation, previous: State, guess: Floats
    ) -> tuple[Floats, State]:
        t, rhs, lift, factors = equation.t, equation.rhs, None, self._system.lift.factors
        rhs += equation.implicitness * (self._load(t) - previous.stiffness_term)
        if self._lift_varies:
            lift = (factors.at(t) - factors.at(previous.t)) @ self._lifts
        change, _ = self._solve_linear(equation, lift)
        u = previous.u + change
        return change, self._state(t, u, self._images_of(u))

    def force_change(self, state: State, change: Floats) -> tuple[Floats, Floats | float]:
        return -self._images_of(change)[-1], state.load

    def response(self, equation: StepEquation, state: State) -> Floats:
        floor = max(equation.floor, ROUGHLY * math.sqrt(equation.rhs.dot(equation.rhs)))
        return self._solve_linear(equation._replace(floor=floor), None)[0]

    def capacity_force(self, fields: Floats) -> Floats:
        forces: list[Floats] = [self._images_of(field)[k] for k, field in enumerate(fields)]
        return reduce(np.add, forces)

    def _solve_linear(self, equation: StepEquation, lift: Floats | None) -> tuple[Floats, Floats]:
        """The X with (matrix of the step) X = rhs and X = lift on the boundary, and its images."""
        test, rhs = self._solver.test, equation.rhs
        for _ in range(MOST_SOLVES):
            self._prepare(equation.factors)
            if lift is None:
                x = self._galerkin(rhs)
            else:
                x = lift + self._galerkin(rhs + self._weights[0].dot(self._images_of(lift)))
            images, residual, norms = self._residual(x, rhs)
            if not test.accepts(equation, norms):
                x += self._galerkin(residual)  # an explicit inverse loses digits; this mends it
                images, residual, norms = self._residual(x, rhs)
                if not test.accepts(equation, norms) and self._enrich(equation, x, residual, norms):
                    continue
            return x, images
        raise ReductionError("the residual stalled above the tolerance")

    def _state(self, t: float, u: Floats, images: Floats) -> State:
        return State(t, u, images[:-1], images[-1], self._load(t))

    def _load(self, t: float) -> Floats | float:
        return self._system.load.factors.at(t) @ self._loads if len(self._loads) else 0.0

    def _galerkin(self, force: Floats) -> Floats:
        tests = self._projection.tests
        tested = tests.dot(force[: tests.shape[1]])
        return np.asarray(self._inverse.dot(tested).dot(self._basis.trials.vectors))

    def _images_of(self, u: Floats) -> Floats:
        """Each M_k U, and then K U."""
        return self._project().images_of(u)

    def _residual(self, x: Floats, rhs: Floats) -> tuple[Floats, Floats, Norms]:
        images = self._images_of(x)
        terms = self._weights.dot(images)
        terms[0] += rhs
        squares = (terms * terms).dot(self._ones)
        self._system.comm.Bcast(squares)  # ranks that round differently must still decide alike
        return images, terms[0], Norms(*map(math.sqrt, squares.tolist()))

    def _enrich(self, equation: StepEquation, u: Floats, residual: Floats, norms: Norms) -> bool:
        """Add the full system's correction to the basis, unless rounding explains the residual."""
        basis = self._basis
        # What a flow carries along is new at every step, so looking ahead is no use.
        grows = basis.solutions.size >= _SMALL_BASIS and self._system.stiffness.symmetric
        look_ahead = grows and equation.t != self._enriched_at
        self._enriched_at = equation.t
        correction = self._solver.correction(
            equation, self.to_field(u), basis.force_values(residual), norms, look_ahead=look_ahead
        )
        if correction is not None:
            basis.add_trial(correction)
        return correction is not None

    def _project(self) -> Projection:
        """The small operators, for the basis as it is now."""
        sizes = self._basis.solutions.size, self._basis.trials.size
        if sizes != self._sizes:
            self._projection = self._basis.project(self._scales)
            self._sizes, self._factors = sizes, ()
        return self._projection

    def _prepare(self, factors: tuple[float, ...]) -> None:
        """Work out the small matrix of a step."""
        operators = self._project().operators
        if factors != self._factors:
            *leading, implicitness = self._factors = factors
            inertia, transport = [*leading, 0.0], [0.0] * len(leading) + [implicitness]
            self._weights = np.array([np.negative(factors), inertia, transport])
            self._inverse = np.linalg.inv(operators.T.dot(factors).T)

    def to_field(self, u: Floats, /) -> Floats:
        return self._basis.solutions.expand(u)

    def from_fields(self, fields: Floats, negligible: float = _KNOWN_DIGITS, /) -> Floats:
        rows = [self._basis.solutions.absorb(field, negligible) for field in fields]
        return np.reshape(rows, (len(fields), CAPACITY))

    def to_forces(self, forces: Floats, /) -> Floats:
        return self._basis.force_values(forces)

    def from_forces(self, forces: Floats, /) -> Floats:
        rows = [self._basis.force_coordinates(force, _KNOWN_DIGITS) for force in forces]
        return np.reshape(rows, (len(forces), self._basis.width))

    def norm(self, u: Floats, mass_terms: Floats | None = None) -> float:
        return math.sqrt(u.dot(u))

    def norms(self, fields: Floats) -> Floats:
        return np.sqrt(np.square(fields).sum(axis=1))

    def force_norms(self, forces: Floats) -> Floats:
        norms = self.norms(forces)
        self._system.comm.Bcast(norms)
        return norms

    def measurer(self, blocks: Sequence[Rows]) -> Callable[[Floats], Floats]:
        solutions = self._basis.solutions
        projected = np.zeros((sum(rows.shape[0] for rows in blocks), CAPACITY))
        done = 0

        def measure(u: Floats) -> Floats:
            nonlocal done
            if done < solutions.size:
                added = [np.concatenate([r @ q for r in blocks]) for q in solutions.vectors[done:]]
                projected[:, done : solutions.size] = total(self._system.comm, added).T
                done = solutions.size
            return np.asarray(projected.dot(u))

        return measure
