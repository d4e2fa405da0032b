"""The values of a Lagrange function at many points at once."""

from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from subdiffx.fem.probes import NEAR_CURVE, ON_BOUNDARY, cells_near
from subdiffx.fem.space import Space, shape_derivatives, shape_values
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import total, warn
from subdiffx.runtime.phrases import counted, shown

_NEIGHBOURS = 16
_NEWTON_STEPS = 8
_INSIDE = 1e-10


def values_at(function: Any, points: ArrayLike, *, curved: bool, outside: float | None) -> Floats:
    """All ranks give the same points, and get all values. A `curved` mesh may just miss one."""
    space = Space(function.function_space.mesh, 1)
    comm = space.comm
    given = _as_points(points, space.axes)
    listed = given.reshape(-1, given.shape[-1])
    if len(set(comm.allgather(listed.tobytes()))) > 1:
        raise InputError("points: every rank must ask for the same points")
    places = np.pad(listed, ((0, 0), (0, 3 - listed.shape[1])))
    if curved:
        places[:, space.axes :] = 0  # the file's own constant z, which the mesh has dropped
    gaps, references, cells = _locate_all(space, places)

    least = gaps.copy()
    comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    owners = np.where(gaps == least, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owners, op=MPI.MIN)
    missed = least > (NEAR_CURVE if curved else ON_BOUNDARY)
    if missed.any() and outside is None:
        raise InputError(
            f"the point {listed[missed][0].tolist()} is outside the domain ({missed.sum()} of "
            f"{len(listed)} are). To get NaN for such points, pass outside=float('nan')"
        )
    if (beside := ~missed & (least > ON_BOUNDARY)).any():
        count, gap = counted(int(beside.sum()), "point"), least[beside].max()
        warn(comm, f"Using the mesh's edge for {count} up to {gap:.2g} cell sizes off it.")

    values = np.zeros(len(listed))
    if (mine := (owners == comm.rank) & ~missed).any():
        shapes = shape_values(function.function_space.element.basix_element, references[mine])
        dofs = compat.cell_dofs(function.function_space)[cells[mine]]
        values[mine] = (shapes * function.x.array[dofs]).sum(axis=1)
    values = total(comm, values)
    values[missed] = outside
    return values.reshape(given.shape[:-1])


def _as_points(points: ArrayLike, axes: int) -> Floats:
    """With the coordinates along the last axis. On a line, a point may be a plain number."""
    try:
        given = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"points: {shown(points)} is not a list of points") from None
    if given.shape == (0,):
        return given.reshape(0, axes)
    if axes == 1 and given.ndim < 2:
        given = given[..., None]
    if not given.ndim or not axes <= given.shape[-1] <= 3:
        raise InputError(
            f"points: give a row of {counted(axes, 'coordinate')} for each point, "
            f"not an array of shape {given.shape}"
        )
    if not np.isfinite(given).all():
        raise InputError("points: every coordinate must be finite")
    return given


def _locate_all(space: Space, points: Floats) -> tuple[Floats, Floats, Indices]:
    """The best of `cells_near` for each point. Most lie in a cell whose centre is close."""
    gaps = np.full(len(points), np.inf)
    references = np.zeros((len(points), space.dimension))
    cells = np.zeros(len(points), dtype=np.int64)
    nodes = space.mesh.geometry.x[space.cell_nodes]
    if len(nodes) and len(points):
        centres = nodes.mean(axis=1)
        reach = 1.5 * np.linalg.norm(nodes - centres[:, None], axis=2).max()
        distances, nearest = cKDTree(centres).query(points, _NEIGHBOURS)
        near = distances[:, 0] <= reach
        for tried in nearest.T[: len(nodes)]:
            if len(rows := np.flatnonzero(near & (gaps > 0))):
                inside, found = _pull_back(space, nodes[tried[rows]] - points[rows, None])
                rows = rows[inside]
                gaps[rows], references[rows], cells[rows] = 0, found[inside], tried[rows]
    else:
        near = np.zeros(len(points), dtype=bool)
    for row in np.flatnonzero(near & (total(space.comm, gaps == 0) == 0)):
        if options := cells_near(space, points[row]):
            gaps[row], references[row], cells[row] = min(options, key=lambda entry: entry[0])
    return gaps, references, cells


def _pull_back(space: Space, nodes: Floats) -> tuple[Any, Floats]:
    """Whether each cell holds the origin, and the reference point that it maps there."""
    vertices = np.asarray(basix.geometry(space.element.cell_type))
    references = np.tile(vertices.mean(axis=0), (len(nodes), 1))
    for _ in range(_NEWTON_STEPS):
        shapes = shape_derivatives(space.geometry_element, references)
        mapped = np.einsum("dpn,pnx->pxd", shapes, nodes)
        moves = (np.linalg.pinv(mapped[..., 1:]) @ mapped[..., :1])[..., 0]
        references = np.clip(references - moves, -1, 2)
        if np.abs(moves).max() < _INSIDE:
            break
    is_simplex = len(vertices) == space.dimension + 1
    farthest = references.sum(axis=1) if is_simplex else references.max(axis=1)
    hit = np.abs(mapped[..., 0]).max(axis=1) <= _INSIDE * np.abs(nodes).max(axis=(1, 2))
    return hit & (references.min(axis=1) >= -_INSIDE) & (farthest <= 1 + _INSIDE), references
