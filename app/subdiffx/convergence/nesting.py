"""Carries a solution from a mesh to one of its refinements, unchanged as a function.

A cell's parent is known by number, so no point is searched for and no length is compared with
a tolerance. That holds on any scale, on surfaces, and where two cells touch without joining.
"""

from dataclasses import dataclass

import numpy as np

from subdiffx.case import Case
from subdiffx.convergence.solutions import Solution
from subdiffx.fem.space import Space, shape_derivatives, shape_values
from subdiffx.meshing.cells import reference
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import anywhere

_NEWTON_STEPS = 20
_SETTLED = 1e-10
_OUTSIDE = 1e-4  # of the reference cell


@dataclass(frozen=True, eq=False)
class Patchwork:
    """A solution cell by cell, which needs its mesh no longer."""

    level: int
    """How often the case's mesh was halved."""
    numbers: Indices
    nodes: Floats
    values: Floats
    error: float

    @classmethod
    def of(cls, case: Case, solution: Solution, level: int) -> "Patchwork":
        space = solution.space
        numbers = _ancestors(case, space, level, level)
        values = space.with_ghosts(solution.values)[space.cell_dofs]
        return cls(level, numbers, space.mesh.geometry.x[space.cell_nodes], values, solution.error)

    def on(self, case: Case, space: Space, level: int) -> Floats:
        """This rank's unknowns in the `space` of a finer `level`. Collective."""
        dofs, places = np.unique(space.cell_dofs, return_index=True)
        cells, within = np.divmod(places, space.cell_dofs.shape[1])
        shapes = shape_values(space.geometry_element, compat.reference_nodes(space.function_space))
        nodes = space.mesh.geometry.x[space.cell_nodes[cells]]
        points = np.einsum("pn,pnx->px", shapes[within], nodes)
        parents = _ancestors(case, space, level, self.level)[cells]

        values = np.full(len(dofs), np.nan)
        # One rank's share at a time, so that nobody holds the whole mesh.
        for rank in range(space.comm.size):
            share: Patchwork = space.comm.bcast(self, root=rank)
            here = np.isin(parents, share.numbers)
            if here.any():
                values[here] = share._evaluate(space, parents[here], points[here])
        if anywhere(space.comm, np.isnan(values).any()):
            raise SolverError(
                "the refined meshes are not nested: the geometry gives another mesh each time "
                "it is read. Save one as a .msh file, and study that."
            )
        return space.accumulate(dofs, values) / np.maximum(space.accumulate(dofs), 1)

    def _evaluate(self, space: Space, parents: Indices, points: Floats) -> Floats:
        """The value at each point, or NaN where its parent does not hold it."""
        order = np.argsort(self.numbers)
        rows = order[np.searchsorted(self.numbers, parents, sorter=order)]
        inside = _pull_back(space, self.nodes[rows] - points[:, None])
        values = np.einsum("pn,pn->p", shape_values(space.element, inside), self.values[rows])
        return np.where(np.abs(inside - 0.5).max(axis=1) < 0.5 + _OUTSIDE, values, np.nan)


def _ancestors(case: Case, space: Space, level: int, earlier: int) -> Indices:
    """For each cell at `level`, a number for the one that holds it at an `earlier` level."""
    if not case.domain.is_even_grid:  # the children of a cell follow each other
        numbers = np.asarray(space.mesh.topology.original_cell_index)[: len(space.cell_nodes)]
        return np.asarray(numbers // 2 ** (space.dimension * (level - earlier)))
    # A brick of a grid has one simplex for each way to rank the coordinates within it.
    axes, counts = space.dimension, np.array(case.domain.cells) * 2**earlier
    low, high = np.transpose(case.domain.bounds)
    centres = space.mesh.geometry.x[space.cell_nodes].mean(axis=1)[:, :axes]
    within, bricks = np.modf((centres - low) / (high - low) * counts)
    digits = np.column_stack([bricks.astype(np.int64), np.argsort(within, axis=1)])
    return np.asarray(np.ravel_multi_index(tuple(digits.T), (*counts, *[axes] * axes)))


def _pull_back(space: Space, offsets: Floats) -> Floats:
    """The reference point of the origin, in each cell whose nodes are at `offsets`."""
    middle = reference(space.mesh.topology.cell_type.name).vertices.mean(axis=0)
    inside = np.tile(middle, (len(offsets), 1))
    for _ in range(_NEWTON_STEPS):
        mapped = shape_derivatives(space.geometry_element, inside).swapaxes(0, 1) @ offsets
        miss, frame = mapped[:, :1], mapped[:, 1:]
        move = np.linalg.solve(frame @ frame.swapaxes(1, 2), frame @ miss.swapaxes(1, 2))[..., 0]
        inside = np.clip(inside - move, -0.5, 1.5)
        if np.abs(move).max() < _SETTLED:
            break
    return inside
