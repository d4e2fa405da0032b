"""Initial guesses from the solutions found so far."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.algebra.orthonormal import OrthonormalBasis
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import Comm, total

CAPACITY = 40
_KEPT = 16


class GalerkinGuess:
    """The Galerkin solution in the span of earlier corrections.

    The operators are projected one by one: adding M to K would round part of M away.
    The `fixed` vectors, rows of the identity, are always in the span.
    """

    def __init__(self, comm: Comm, operators: Sequence[Matrix], fixed: Floats) -> None:
        self._comm = comm
        self._operators = operators
        self._basis = OrthonormalBasis(comm, fixed.shape[1], CAPACITY)
        self._projected = np.zeros((len(operators), CAPACITY, CAPACITY))
        self._recent: deque[Floats] = deque(maxlen=4 * CAPACITY)
        self._fixed = len(fixed)
        for vector in fixed:
            self.learn(vector)

    def guess(self, factors: Floats, rhs: Floats) -> Floats:
        size = self._basis.size
        matrix = (factors[:, None, None] * self._projected[:, :size, :size]).sum(axis=0)
        coordinates = np.zeros(CAPACITY)
        coordinates[:size] = np.linalg.solve(matrix, total(self._comm, self._basis.vectors @ rhs))
        self._recent.append(coordinates)
        return self._basis.expand(coordinates)

    def learn(self, correction: Floats) -> None:
        if self._basis.size == CAPACITY:
            self._forget()
        new = self._basis.size
        self._basis.absorb(correction)
        if self._basis.size == new:
            return
        basis = self._basis.vectors
        for projected, operator in zip(self._projected, self._operators, strict=True):
            column = row = total(self._comm, basis @ operator.times(basis[new]))
            if not operator.symmetric:
                row = total(self._comm, basis @ operator.transpose_times(basis[new]))
            projected[: new + 1, new], projected[new, : new + 1] = column, row

    def _forget(self) -> None:
        """Keep the directions that the latest guesses used, the very latest above all."""
        recent = np.array(self._recent)
        emphasis = np.geomspace(1e-8, 1, len(recent))[:, None]
        directions = np.linalg.svd(emphasis * recent)[2][: _KEPT - 1]
        wanted = np.vstack((np.eye(self._fixed, CAPACITY), recent[-1], directions))
        mixing, kept = self._comm.bcast(np.linalg.qr(wanted.T)[0].T), len(wanted)
        self._basis.shrink(mixing)
        self._projected[:, :kept, :kept] = mixing @ self._projected @ mixing.T
        self._recent.clear()
        self._recent.extend(np.pad(recent @ mixing.T, ((0, 0), (0, CAPACITY - kept))))
