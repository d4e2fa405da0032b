"""An orthonormal basis that grows one vector at a time."""

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import Comm, total


class BasisFullError(Exception):
    """A vector does not fit. Raised on every rank, and handled within the package."""


class OrthonormalBasis:
    """Distributed vectors, orthonormal in the plain inner product or in that of `metric`.

    Coordinates always have `capacity` entries, so earlier ones stay valid as the basis grows.
    """

    def __init__(
        self, comm: Comm, length: int, capacity: int, metric: Matrix | None = None
    ) -> None:
        self._comm = comm
        self._metric = metric
        self._rows = np.empty((capacity, length))  # takes no memory until it is written
        self.capacity = capacity
        self.size = 0

    @property
    def vectors(self) -> Floats:
        return self._rows[: self.size]

    def expand(self, coordinates: Floats) -> Floats:
        return coordinates[..., : self.size] @ self.vectors

    def absorb(self, vector: Floats, negligible: float = 1e-15) -> Floats:
        """The coordinates of `vector`, in the basis grown so as to hold it."""
        coordinates = np.zeros(self.capacity)
        remainder = np.array(vector)
        along, original = self._measure(remainder)
        norm = original
        # A pass that takes much away magnifies what the basis lacks in orthogonality.
        for _ in range(3):
            coordinates[: self.size] += along
            remainder -= along @ self.vectors
            left = np.sqrt(max(norm**2 - float(along @ along), 0.0))
            if left > 0.95 * norm:
                break
            along, norm = self._measure(remainder)
        else:
            return coordinates
        if left > negligible * original:
            if self.size == self.capacity:
                raise BasisFullError(f"a basis outgrew its {self.capacity} vectors")
            np.divide(remainder, left, out=self._rows[self.size])
            coordinates[self.size] = left
            self.size += 1
        return coordinates

    def shrink(self, mixing: Floats) -> None:
        """Keep only the combinations given by the orthonormal rows of `mixing`."""
        self._rows[: len(mixing)] = mixing @ self.vectors
        self.size = len(mixing)

    def _measure(self, vector: Floats) -> tuple[Floats, float]:
        """The products of `vector` with the basis, and its norm."""
        image = vector if self._metric is None else self._metric.times(vector)
        sums = total(self._comm, np.append(self.vectors @ image, vector @ image))
        return sums[:-1], float(np.sqrt(max(sums[-1], 0.0)))
