"""The reduced engine: steps are solved in a small basis, and checked against the full system."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from subdiffx.engines.basis import CAPACITY, ReducedBasis
from subdiffx.engines.correction import MOST_SOLVES, StepSolver
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.residual import Norms
from subdiffx.fem.rows import Rows
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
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

    def __init__(self, system: System, solver: StepSolver, basis: ReducedBasis) -> None:
        self._system = system
        self._solver = solver
        self._basis = basis
        self._scales = np.array(basis.scales(system))[:, None, None]
        self._loads = self.from_forces(system.load.shapes)
        self._lifts = self.from_fields(system.lift.shapes)
        self._prepared_for: tuple[object, ...] = ()
        self._enriched_at = 0.0

    def state(self, t: float, field: Floats) -> State:
        basis = self._basis
        basis.add_trial(field * self._system.free)
        u = basis.solutions.absorb(field, _KNOWN_DIGITS)
        images = (self._scales * basis.images()) @ u[: basis.solutions.size]
        return State(t, u, images[:-1], images[-1], self._load(t))

    def solve(self, equation: StepEquation, previous: State) -> State:
        basis, test, t, age = self._basis, self._solver.test, equation.t, equation.age
        load, factors = self._load(t), equation.factors
        whole_rhs = (
            equation.rhs + equation.implicitness * load if len(self._loads) else equation.rhs
        )
        for _ in range(MOST_SOLVES):
            if self._prepared_for != (factors, basis.solutions.size, basis.trials.size):
                self._prepare(factors)
            rhs = whole_rhs[: len(self._ones)]
            u = self._galerkin.dot(rhs)
            if len(self._lifts):
                u += self._system.lift.factors.at(t) @ self._lift_responses
            residual, norms = self._residual(u, rhs)
            if not test.accepts(age, norms):
                u += self._galerkin @ residual  # an explicit inverse loses digits; this mends it
                residual, norms = self._residual(u, rhs)
                if not test.accepts(age, norms) and self._enrich(equation, u, residual, norms):
                    continue
            images = self._images.dot(u[: basis.solutions.size]).reshape(-1, basis.width)
            return State(t, u, images[:-1], images[-1], load)
        raise ReductionError("the residual stalled above the tolerance")

    def _load(self, t: float) -> Floats | float:
        return self._system.load.factors.at(t) @ self._loads if len(self._loads) else 0.0

    def _residual(self, u: Floats, rhs: Floats) -> tuple[Floats, Norms]:
        terms = self._terms.dot(u[: self._terms.shape[1]]).reshape(3, -1)
        terms[0] += rhs
        squares = (terms * terms).dot(self._ones)
        self._system.comm.Bcast(squares)  # ranks that round differently must still decide alike
        return terms[0], Norms(*map(math.sqrt, squares.tolist()))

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

    def _prepare(self, factors: tuple[float, ...]) -> None:
        """Work out the small matrices of a step, for the basis as it is now."""
        basis = self._basis
        images, pairing = self._scales * basis.images(), basis.pairing()
        size, forces = pairing.shape
        inertia = np.tensordot(factors[:-1], images[:-1, :forces], 1)
        transport = factors[-1] * images[-1, :forces]
        matrix = inertia + transport

        trials = basis.trials.vectors
        tests = trials[:, :size] @ pairing
        self._galerkin = trials.T @ np.linalg.solve(tests @ matrix @ trials[:, :size].T, tests)
        self._lift_responses = self._lifts - self._lifts[:, :size] @ (self._galerkin @ matrix).T
        self._ones = np.ones(forces)
        self._terms = np.vstack((-matrix, inertia, transport))
        self._images = np.asfortranarray(images.reshape(len(images) * basis.width, size))
        self._prepared_for = (factors, size, basis.trials.size)

    def to_field(self, u: Floats, /) -> Floats:
        return self._basis.solutions.expand(u)

    def from_fields(self, fields: Floats, /) -> Floats:
        rows = [self._basis.solutions.absorb(field, _KNOWN_DIGITS) for field in fields]
        return np.reshape(rows, (len(fields), CAPACITY))

    def to_forces(self, forces: Floats, /) -> Floats:
        return self._basis.force_values(forces)

    def from_forces(self, forces: Floats, /) -> Floats:
        rows = [self._basis.force_coordinates(force, _KNOWN_DIGITS) for force in forces]
        return np.reshape(rows, (len(forces), self._basis.width))

    def norm(self, u: Floats) -> float:
        return math.sqrt(u.dot(u))

    def measurer(self, blocks: Sequence[Rows]) -> Callable[[State], tuple[float, Floats]]:
        solutions = self._basis.solutions
        projected = np.zeros((sum(rows.shape[0] for rows in blocks), CAPACITY))
        done = 0

        def measure(state: State) -> tuple[float, Floats]:
            nonlocal done
            if done < solutions.size:
                added = [np.concatenate([r @ q for r in blocks]) for q in solutions.vectors[done:]]
                projected[:, done : solutions.size] = total(self._system.comm, added).T
                done = solutions.size
            return self.norm(state.u), projected.dot(state.u)

        return measure
