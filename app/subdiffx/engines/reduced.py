"""The reduced engine: steps are solved in a small basis, and checked against the full system."""

import math
from collections.abc import Callable

import numpy as np

from subdiffx.engines.basis import CAPACITY, Basis
from subdiffx.engines.corrector import MOST_CORRECTIONS, Corrector, Sizes
from subdiffx.engines.engine import State
from subdiffx.fem.system import Rows, System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total

_SMALL_BASIS = 16  # is not worth a second preconditioner
_KNOWN_DIGITS = 1e-14  # of data that are absorbed again by every solve


class ReductionError(Exception):
    """The reduced engine cannot go on, though the full one may."""


class ReducedEngine:
    """An `Engine` whose steps touch no mesh-sized vector unless the residual test fails.

    Every rank holds all coordinates and does the same small sums.
    It gives up with `SpanFullError` or `ReductionError`.
    """

    def __init__(self, system: System, corrector: Corrector, basis: Basis) -> None:
        self._system = system
        self._corrector = corrector
        self._basis = basis
        self._scales = np.array(basis.scales(system))[:, None, None]
        self._loads = self.from_forces(system.load.vectors)
        self._lifts = self.from_fields(system.lift.vectors)
        self._prepared_for: tuple[object, ...] = ()
        self._enriched_at = 0

    def state(self, n: int, field: Floats) -> State:
        basis = self._basis
        basis.add_trial(field * self._system.free)
        u = basis.solutions.absorb(field, _KNOWN_DIGITS)
        images = (self._scales * basis.images()) @ u[: basis.solutions.size]
        return State(n, u, images[:-1], self._system.load.amplitudes[n] @ self._loads - images[-1])

    def solve(self, previous: State, leading: tuple[float, ...], known: Floats) -> State:
        n, system, corrector, basis = previous.n + 1, self._system, self._corrector, self._basis
        load = system.load.amplitudes[n] @ self._loads if len(self._loads) else 0.0
        for _ in range(MOST_CORRECTIONS):
            if self._prepared_for != (leading, basis.solutions.size, basis.trials.size):
                self._prepare(leading)
            rhs = (known + self._implicitness * load if len(self._loads) else known)[self._active]
            u = self._galerkin.dot(rhs)
            if len(self._lifts):
                u += system.lift.amplitudes[n] @ self._lift_responses
            residual, sizes = self._residual(u, rhs)
            if not corrector.accepts(n, sizes):
                u += self._galerkin @ residual  # an explicit inverse loses digits; this mends it
                residual, sizes = self._residual(u, rhs)
                if not corrector.accepts(n, sizes) and self._enrich(n, leading, u, residual, sizes):
                    continue
            images = self._images.dot(u[: basis.solutions.size]).reshape(-1, basis.width)
            return State(n, u, images[:-1], load - images[-1])
        raise ReductionError("the residual stalled above the tolerance")

    def _residual(self, u: Floats, rhs: Floats) -> tuple[Floats, Sizes]:
        terms = self._terms.dot(u[: self._terms.shape[1]]).reshape(3, -1)
        terms[0] += rhs
        squares = (terms * terms).dot(self._ones)
        self._system.comm.Bcast(squares)  # ranks that round differently must still decide alike
        return terms[0], Sizes(*map(math.sqrt, squares.tolist()))

    def _enrich(
        self, n: int, leading: tuple[float, ...], u: Floats, residual: Floats, sizes: Sizes
    ) -> bool:
        """Add the full system's correction to the basis, unless rounding explains the residual."""
        force = self._basis.force_values(np.pad(residual, (self._basis.offset, 0)))
        # What a flow carries along is new at every step, so looking ahead is no use.
        grows = self._basis.solutions.size >= _SMALL_BASIS and self._system.operators[-1].symmetric
        look_ahead = grows and n != self._enriched_at
        self._enriched_at = n
        field = self.to_field(u)
        correction = self._corrector.correction(
            n, leading, field, force, sizes, look_ahead=look_ahead
        )
        if correction is not None:
            self._basis.add_trial(correction)
        return correction is not None

    def _prepare(self, leading: tuple[float, ...]) -> None:
        """Work out the small matrices of a step, for the basis as it is now."""
        basis = self._basis
        factors = self._corrector.factors(leading)
        images, pairing = self._scales * basis.images(), basis.pairing()
        size, forces = pairing.shape
        self._active = slice(basis.offset, basis.offset + forces)
        inertia = np.tensordot(factors[:-1], images[:-1, self._active], 1)
        transport = factors[-1] * images[-1, self._active]
        matrix = inertia + transport

        trials = basis.trials.vectors
        tests = trials[:, :size] @ pairing
        self._galerkin = trials.T @ np.linalg.solve(tests @ matrix @ trials[:, :size].T, tests)
        self._lift_responses = self._lifts - self._lifts[:, :size] @ (self._galerkin @ matrix).T
        self._ones = np.ones(forces)
        self._terms = np.vstack((-matrix, inertia, transport))
        self._images = np.asfortranarray(images.reshape(len(images) * basis.width, size))
        self._implicitness = factors[-1]
        self._prepared_for = (leading, size, basis.trials.size)

    def to_field(self, u: Floats) -> Floats:
        return self._basis.solutions.expand(u)

    def from_fields(self, fields: Floats) -> Floats:
        rows = [self._basis.solutions.absorb(field, _KNOWN_DIGITS) for field in fields]
        return np.reshape(rows, (len(fields), CAPACITY))

    def to_forces(self, forces: Floats) -> Floats:
        return self._basis.force_values(forces)

    def from_forces(self, forces: Floats) -> Floats:
        rows = [self._basis.force_coordinates(force, _KNOWN_DIGITS) for force in forces]
        return np.reshape(rows, (len(forces), self._basis.width))

    def norm(self, u: Floats) -> float:
        return math.sqrt(u.dot(u))

    def measurer(self, rows: Rows) -> Callable[[State], Floats]:
        solutions = self._basis.solutions
        projected = np.zeros((1 + rows.shape[0], CAPACITY))
        done = 0

        def measure(state: State) -> Floats:
            nonlocal done
            while done < solutions.size:
                projected[1:, done] = total(self._system.comm, rows @ solutions.vectors[done])
                done += 1
            values: Floats = projected.dot(state.u)
            values[0] = self.norm(state.u)
            return values

        return measure

    def tally(self, force: Floats) -> Floats:
        return force[: self._basis.offset]
