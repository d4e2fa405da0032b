"""The reduced engine's bases, which outlive a solve."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subdiffx.algebra.matrix import Matrix
from subdiffx.algebra.orthonormal import OrthonormalBasis
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import anywhere, total

CAPACITY = 192
_NOTHING, _LITTLE = 1e-13, 1e-3  # shares of a vector that are new to the basis
_OTHER_FORCES = 64  # loads, and for each order the history of a resumed run


class Projection(NamedTuple):
    """A system's operators in a basis."""

    tests: Floats
    """From the coordinates of a force to its products with the trial vectors."""
    operators: Floats
    """Each M_k and then K, between the trial vectors."""
    images: Floats
    """The same, stacked, from the coordinates of a solution to those of a force."""

    def images_of(self, u: NDArray[Any]) -> NDArray[Any]:
        """Each M_k U and then K U, for a U or for each row."""
        images: NDArray[Any] = u[..., : self.images.shape[1]] @ self.images.T
        return images.reshape(*u.shape[:-1], len(self.operators), -1)


class ReducedBasis:
    """A basis for solutions, and one for all the forces that they and the loads make.

    Solutions are orthonormal in L2. Forces are orthonormal in the norm of the residual test,
    so their coordinates are a QR factor of [loads, M Q, K Q]: a residual's norm is that of its
    coordinates, without the loss of digits of a Gram matrix.
    """

    def __init__(self, system: System, earlier: "ReducedBasis | None" = None) -> None:
        """Start empty, or with the solutions of an `earlier` basis that `suits` the system."""
        self._system = system
        length = len(system.free)
        self.solutions = OrthonormalBasis(system.comm, length, CAPACITY, system.mass)
        # The coordinates of those solutions that vanish on the constrained boundary. Each rank
        # has a whole copy; summing over the copies only scales them, and keeps the ranks agreed.
        self.trials = OrthonormalBasis(system.comm, CAPACITY, CAPACITY)
        if earlier is not None:
            self.solutions, self.trials = earlier.solutions, earlier.trials
        room = len(system.operators) * (CAPACITY + _OTHER_FORCES) - _OTHER_FORCES
        self._forces = OrthonormalBasis(system.comm, length, room)
        self.width = room
        self._images = np.zeros((len(system.operators), self.width, CAPACITY))
        self._imaged = 0
        self._is_constrained = anywhere(system.comm, not system.free.all())
        self._pairing = np.zeros((0, 0))
        scale = system.force_scale
        self._unscale = np.divide(1, scale, out=np.zeros(length), where=scale > 0)
        for balance in system.balances:
            self.add_trial(balance)
            self._forces.absorb(balance)

    @classmethod
    def for_system(cls, system: System, earlier: "ReducedBasis | None") -> "ReducedBasis":
        """Reuse as much of an earlier basis as still holds."""
        if earlier is None or not earlier._has_useful_solutions(system):
            return cls(system)
        return earlier if earlier._has_useful_forces(system) else cls(system, earlier)

    def _has_useful_solutions(self, system: System) -> bool:
        return (
            system.mass is self._system.mass
            and not anywhere(system.comm, (system.free != self._system.free).any())
            and self.solutions.size <= 0.8 * CAPACITY
        )

    def _has_useful_forces(self, system: System) -> bool:
        count = len(system.operators)
        return (
            count == len(self._system.operators)
            and self._forces.size <= count * self._imaged + _OTHER_FORCES / 2
            and None not in self.scales(system)
        )

    def scales(self, system: System) -> list[float | None]:
        """What our operators are multiplied by in `system`, as they often are in a fit."""
        pairs = zip(system.operators, self._system.operators, strict=True)
        return [theirs.multiple_of(ours) for theirs, ours in pairs]

    def force_coordinates(self, force: Floats, negligible: float = 1e-15) -> Floats:
        return self._forces.absorb(self._system.force_scale * force, negligible)

    def force_values(self, coordinates: Floats) -> Floats:
        """Nodal values of a force, with zero in the constrained rows."""
        return self._forces.expand(coordinates) * self._unscale

    def add_trial(self, field: Floats) -> None:
        """Add a field that vanishes on the constrained boundary to the Galerkin space."""
        solutions, trials = self.solutions, self.trials
        coordinates = solutions.absorb(field)
        new = (
            coordinates - trials.vectors.T @ (trials.vectors @ coordinates) * self._system.comm.size
        )
        share = np.linalg.norm(new) / (np.linalg.norm(coordinates) or 1.0)
        if self._is_constrained and self._system.comm.bcast(_NOTHING < share < _LITTLE):
            # What cancellation leaves need not vanish on the boundary, where no residual sees it.
            trials.absorb(
                solutions.absorb(solutions.expand(new) * self._system.free, _NOTHING), 0.1
            )
        else:
            trials.absorb(coordinates, _NOTHING)

    def project(self, scales: Floats) -> Projection:
        """That of our operators times `scales`, for the basis as it is now."""
        images, pairing = scales[:, None, None] * self._force_images(), self._pairings()
        size, forces = pairing.shape
        trials = self.trials.vectors[:, :size]
        tests = trials @ pairing
        stacked = np.asfortranarray(images.reshape(len(images) * self.width, size))
        return Projection(tests, tests @ images[:, :forces] @ trials.T, stacked)

    def _force_images(self) -> Floats:
        """The force coordinates of each operator times each solution vector."""
        operators: Sequence[Matrix] = self._system.operators
        for column in range(self._imaged, self.solutions.size):
            for image, operator in zip(self._images, operators, strict=True):
                force = operator.times(self.solutions.vectors[column])
                image[:, column] = self.force_coordinates(force)
            self._imaged += 1
        return self._images[:, :, : self._imaged]

    def _pairings(self) -> Floats:
        """The product of each solution vector with each force vector."""
        solutions, forces = self.solutions.vectors, self._forces.vectors
        rows, columns = self._pairing.shape
        added = np.zeros((len(solutions), len(forces)))
        if rows < len(solutions):
            added[rows:] = (solutions[rows:] * self._unscale) @ forces.T
        if rows and columns < len(forces):
            added[:rows, columns:] = solutions[:rows] @ (forces[columns:] * self._unscale).T
        added = total(self._system.comm, added)
        added[:rows, :columns] = self._pairing
        self._pairing = added
        return added
