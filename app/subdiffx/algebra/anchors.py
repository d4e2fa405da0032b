"""Coordinates in which a field that is nearly constant on a part keeps all its digits.

One node of each part is its anchor. It holds the part's value, and the others hold differences
from that. So U = T X, where an anchor's column of T is the part's indicator Z, and an operator
becomes T' A T. Diffusion drops out of the anchor's row exactly, and that row is the part's balance.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.algebra.solver import LinearSolver
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.parallel import Comm, total


class Anchors:
    """The `parts` are disjoint or nested, the smaller first. None has its anchor in a smaller."""

    def __init__(self, comm: Comm, parts: Sequence[Mask], anchors: Sequence[Mask]) -> None:
        self.comm = comm
        self.parts = np.array(parts, dtype=float)
        self.units = np.array(anchors, dtype=float)
        self.others: Mask = ~np.any(anchors, axis=0)
        self._nesting = total(comm, self.units @ self.parts.T)

    def to_nodal(self, x: Floats) -> Floats:
        """T X, for a vector or for each row; and so for the next three."""
        return np.asarray(x * self.others + total(self.comm, x @ self.units.T) @ self.parts)

    def from_nodal(self, u: Floats) -> Floats:
        levels = total(self.comm, u @ self.units.T) @ np.linalg.inv(self._nesting).T
        return self.with_anchors(u - levels @ self.parts, levels)

    def gathered(self, force: Floats) -> Floats:
        """T' F."""
        return self.with_anchors(force, total(self.comm, force @ self.parts.T))

    def scattered(self, force: Floats) -> Floats:
        rest = total(self.comm, force @ (self.units - self.parts * self.others).T)
        return self.with_anchors(force, rest @ np.linalg.inv(self._nesting))

    def with_anchors(self, vector: Floats, values: Floats) -> Floats:
        return np.asarray(vector * self.others + values @ self.units)


class AnchoredMatrix(Matrix):
    """T' A T, without storing its dense rows: `mat` stays the nodal A.

    Rounding spoils the sums of A's rows and columns. They are taken from `slow`, which is A less
    a part whose rows and columns add up to zero.
    """

    def __init__(self, nodal: Matrix, slow: Matrix, anchors: Anchors) -> None:
        super().__init__(nodal.mat, symmetric=nodal.symmetric)
        self._nodal, self._anchors = nodal, anchors
        ones, parts = np.ones(len(anchors.others)), anchors.parts
        self._columns, self._rows = (
            np.array([np.where(z, sums - times(1 - z), times(z)) for z in parts])
            for times, sums in (
                (nodal.times, slow.times(ones)),
                (nodal.transpose_times, slow.transpose_times(ones)),
            )
        )
        # Each is summed over the smaller of its two parts, where nothing cancels.
        by_columns, by_rows = total(self.comm, [parts @ self._columns.T, self._rows @ parts.T])
        self._corner = np.triu(by_columns) + np.tril(by_rows, -1)

    def times(self, vector: Floats, out: Floats | None = None) -> Floats:
        nodal = self._nodal.times(vector * self._anchors.others)
        product = self._bordered(nodal, vector, self._columns, self._rows, self._corner)
        if out is None:
            return product
        out[:] = product
        return out

    def transpose_times(self, vector: Floats) -> Floats:
        nodal = self._nodal.transpose_times(vector * self._anchors.others)
        return self._bordered(nodal, vector, self._rows, self._columns, self._corner.T)

    def _bordered(
        self, nodal: Floats, x: Floats, columns: Floats, rows: Floats, corner: Floats
    ) -> Floats:
        anchors = self._anchors
        levels, sums = total(self.comm, [anchors.units @ x, rows @ (x * anchors.others)])
        return anchors.with_anchors(nodal + levels @ columns, sums + corner @ levels)

    def current_diagonal(self) -> Floats:
        return self._anchors.with_anchors(self._nodal.diagonal, self._corner.diagonal())

    @cached_property
    def compact(self) -> Matrix:
        return self


class AnchoredSolver:
    """Solves with a combination of anchored matrices, given a solver for all but the anchors."""

    def __init__(
        self,
        solver: LinearSolver,
        anchors: Anchors,
        free: Mask,
        factors: Sequence[float],
        matrices: Sequence[Matrix],
    ) -> None:
        self._solver, self._anchors, self._solved = solver, anchors, free & anchors.others
        self.close = solver.close
        columns = np.array([np.dot(factors, [m.times(e) for m in matrices]) for e in anchors.units])
        self._rows = np.array(
            [np.dot(factors, [m.transpose_times(e) for m in matrices]) for e in anchors.units]
        )
        self._modes = anchors.units - [self._solve_others(column, 1e-12) for column in columns]
        self._schur = total(anchors.comm, self._rows @ self._modes.T)

    def solve(self, rhs: Floats, reduction: float) -> Floats:
        anchors, solution = self._anchors, self._solve_others(rhs, reduction)
        left = total(anchors.comm, anchors.units @ rhs - self._rows @ solution)
        return np.asarray(solution + np.linalg.solve(self._schur, left) @ self._modes)

    def _solve_others(self, rhs: Floats, reduction: float) -> Floats:
        return self._solver.solve(rhs * self._solved, reduction) * self._solved
