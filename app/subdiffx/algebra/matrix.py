"""PETSc matrices that act on NumPy arrays."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.parallel import Comm, anywhere, total


class Matrix:
    """An assembled square matrix. All those of one problem share a sparsity pattern."""

    def __init__(self, mat: PETSc.Mat, *, symmetric: bool) -> None:
        self.mat = mat
        self.comm: Comm = mat.comm.tompi4py()
        self.symmetric = symmetric
        # PETSc defers freeing objects in parallel, so no product may make a Vec of its own.
        self._input, self._output = mat.createVecs()

    def times(self, vector: Floats, out: Floats | None = None) -> Floats:
        return self.call(self.mat.mult, vector, out)

    def norm(self, vector: Floats) -> float:
        """The norm that this matrix defines: the L2 norm, if it is the mass matrix."""
        return math.sqrt(abs(total(self.comm, vector @ self.times(vector))))

    def transpose_times(self, vector: Floats) -> Floats:
        return self.call(self.mat.multTranspose, vector)

    def call(
        self, routine: Callable[[Any, Any], None], vector: Floats, out: Floats | None = None
    ) -> Floats:
        """Run a PETSc routine from one Vec to another on arrays, without copying them."""
        if out is None:
            out = np.empty(len(vector))
        self._input.placeArray(vector)
        self._output.placeArray(out)
        try:
            routine(self._input, self._output)
        finally:
            self._input.resetArray()
            self._output.resetArray()
        return out

    @cached_property
    def diagonal(self) -> Floats:
        """Of a matrix that no longer changes."""
        return self.current_diagonal()

    def current_diagonal(self) -> Floats:
        self.mat.getDiagonal(self._output)
        return np.array(self._output.array_r)

    @cached_property
    def compact(self) -> "Matrix":
        """A copy for products alone, without the entries that are zero but for rounding.

        On a structured mesh that is a quarter to a half of the stiffness matrix.
        """
        starts, columns, values = self.mat.getValuesCSR()
        rounding = np.finfo(float).eps * np.abs(self.diagonal)
        kept = np.abs(values) > np.repeat(rounding, np.diff(starts))
        if not anywhere(self.comm, kept.sum() < 0.9 * len(kept)):
            return self
        starts = np.append(0, np.cumsum(kept))[starts].astype(starts.dtype)
        entries = (starts, columns[kept], values[kept])
        mat = PETSc.Mat().createAIJ(self.mat.getSizes(), csr=entries, comm=self.mat.comm)
        return Matrix(mat, symmetric=self.symmetric)

    def multiple_of(self, other: "Matrix") -> float | None:
        """The factor by which this is `other`, if it is so in every row but for rounding."""
        if self is other:
            return 1.0
        comm = self.comm
        largest = [np.abs(each.diagonal).max(initial=0.0) for each in (self, other)]
        ours, theirs = np.max(comm.allgather(largest), axis=0).tolist()
        if not theirs:
            return None
        probe = np.random.default_rng(comm.rank).uniform(-1, 1, len(self.diagonal))
        gaps = np.abs(self.times(probe) - ours / theirs * other.times(probe))
        differs = anywhere(comm, (gaps > 2e-14 * np.abs(self.diagonal)).any())
        return None if differs else float(ours / theirs)

    def constrain(self, free: Mask) -> None:
        """Decouple the unknowns that are not free, leaving 1 on the diagonal."""
        rows = self.mat.getOwnershipRange()[0] + np.flatnonzero(~free)
        self.mat.zeroRowsColumns(rows.astype(PETSc.IntType), 1.0)


def combine(
    factors: Sequence[float], matrices: Sequence[Matrix], out: Matrix | None = None
) -> Matrix:
    """The sum of `factors * matrices`, in `out` or else in a new matrix."""
    if out is None:
        symmetric = all(matrix.symmetric for matrix in matrices)
        out = Matrix(matrices[0].mat.duplicate(), symmetric=symmetric)
    out.mat.zeroEntries()
    for factor, matrix in zip(factors, matrices, strict=True):
        out.mat.axpy(factor, matrix.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    return out


def free_dropped_objects(comm: Comm) -> None:
    """In parallel, PETSc keeps the matrices and solvers that Python drops until all ranks ask."""
    PETSc.garbage_cleanup(comm)
