"""Linear cells on the nodes of a Lagrange space: what viewers draw, with no value lost."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_BOX_CORNERS = {2: _SQUARE, 3: [(*corner, z) for z in (0, 1) for corner in _SQUARE]}
# By dimension and corner count: corner 0's neighbours, and the corners of the mirror image.
_HANDEDNESS = {
    (2, 3): ([1, 2], [0, 2, 1]),
    (2, 4): ([1, 3], [0, 3, 2, 1]),
    (3, 4): ([1, 2, 3], [0, 2, 1, 3]),
    (3, 8): ([1, 3, 4], [0, 3, 2, 1, 4, 7, 6, 5]),
}


@dataclass(frozen=True, eq=False)
class Subcells:
    """This rank's owned cells, each cut into `per_cell` consecutive linear ones."""

    dim: int
    points: Floats
    """The space's local nodes, owned ones first, with three coordinates."""
    cells: Indices
    """Rows of `points`, in the corner order of VTK and XDMF."""
    per_cell: int


def subdivide(space: Any) -> Subcells:
    topology = space.mesh.topology
    owned = topology.index_map(topology.dim).size_local
    pattern = _pattern(compat.reference_nodes(space))
    cells = compat.cell_dofs(space)[:owned, pattern].reshape(-1, pattern.shape[1])
    points = np.asarray(space.tabulate_dof_coordinates(), dtype=np.float64).reshape(-1, 3)
    return Subcells(topology.dim, points, cells, len(pattern))


def right_handed(subcells: Subcells) -> Indices:
    """The cells, mirrored where needed: ParaView counts a left-handed volume as negative."""
    dim, cells = subcells.dim, subcells.cells
    if dim == 1:
        return cells
    neighbours, mirror = _HANDEDNESS[dim, cells.shape[1]]
    points = subcells.points[:, :dim]
    edges = points[cells[:, neighbours]] - points[cells[:, :1]]
    return np.where(np.linalg.det(edges)[:, None] < 0, cells[:, mirror], cells)


def _pattern(nodes: Floats) -> Indices:
    """The sub-cells of the reference cell, as rows of its node numbers."""
    dim = nodes.shape[1]
    degree = int(np.sum(np.abs(nodes[:, 1:]).sum(axis=1) < 1e-6)) - 1
    # Cubic nodes are not evenly spaced, but each is nearest to its own lattice point.
    lattice = np.rint(nodes * degree).astype(int)
    if dim > 1 and len(nodes) == (degree + 1) ** dim:
        shapes = [np.array(_BOX_CORNERS[dim])]
    else:
        # Freudenthal: in these coordinates a simplex is tiled by walks along the edges of cubes.
        lattice = lattice.cumsum(axis=1)
        steps = np.eye(dim, dtype=int)
        walks = itertools.permutations(steps)
        shapes = [np.cumsum([0 * steps[0], *walk], axis=0) for walk in walks]
    number = {tuple(point): index for index, point in enumerate(lattice)}
    placed = ([tuple(corner) for corner in point + shape] for point in lattice for shape in shapes)
    return np.array([[number[c] for c in cell] for cell in placed if number.keys() >= set(cell)])
