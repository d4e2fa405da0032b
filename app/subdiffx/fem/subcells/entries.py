"""The entries of cut cells in matrices."""

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from subdiffx.algebra.matrix import Matrix
from subdiffx.fem.space import Space, shape_derivatives
from subdiffx.fem.subcells.patches import Patches
from subdiffx.fem.subcells.rule import Samples
from subdiffx.runtime.arrays import Floats


def add_entries(
    matrix: Matrix,
    space: Space,
    patches: Patches,
    samples: Iterator[Samples],
    tensor: Floats | None,
) -> None:
    """Add the integrals of the data times u v or, with a `tensor`, times grad v . tensor grad u."""
    for some in samples:
        shapes = shape_derivatives(space.element, some.points.reshape(-1, space.dimension))
        shapes = shapes.reshape(len(shapes), *some.amounts.shape, -1)
        if tensor is None:
            test = trial = shapes[0][:, :, None]
        else:
            frames = patches.frames(some.rows, some.points)[..., : space.axes]
            duals = np.linalg.solve(frames @ frames.swapaxes(-1, -2), frames).swapaxes(-1, -2)
            test = duals @ np.moveaxis(shapes[1:], 0, 2)
            trial = tensor @ test
        flat = len(some.rows), -1, shapes.shape[-1]
        weighted = (some.amounts[..., None, None] * test).reshape(flat)
        cells, blocks = some.sums(weighted.swapaxes(1, 2) @ trial.reshape(flat))
        dofs = space.cell_dofs[cells].astype(PETSc.IntType)
        entries = blocks.reshape(len(cells), -1)
        matrix.mat.setValuesLocalRCV(dofs, dofs, entries, PETSc.InsertMode.ADD)
