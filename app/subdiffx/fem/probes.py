"""Finds the cell that holds a point, by tolerances that are relative to the cell.

DOLFINx's own search has absolute tolerances, which fail on micrometre meshes.
"""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import basix
import numpy as np

from subdiffx.fem.partition import Partition
from subdiffx.fem.space import Space, shape_derivatives, shape_values
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import warn

ON_BOUNDARY = 1e-6
_ON_FACE = 1e-11
NEAR_CURVE = 0.05  # how far flat faces stay inside a circle that has 16 of them or more
_BOX_MARGIN = 0.25  # curved cells bulge past their nodes
_NEWTON_STEPS = 12


def probe_row(
    space: Space, name: str, position: Sequence[float], partition: Partition, *, curved: bool
) -> Floats:
    """The functional that gives u at a point. A `curved` domain's mesh may just miss it."""
    key = f"output.probes.{name}"
    if not space.axes <= len(position) <= 3:
        raise InputError(f"{key} has {len(position)} coordinates, but the mesh has {space.axes}")
    point = np.pad(np.asarray(position, dtype=float), (0, 3 - len(position)))
    if space.axes < len(position) and curved:
        point[space.axes :] = 0  # the file's own constant z, which the mesh has dropped
    found = cells_near(space, point)
    gap, reference, cell = min(found, key=lambda entry: entry[0], default=(np.inf, point, 0))
    gap, rank = space.comm.allreduce((gap, space.comm.rank), op=MPI.MINLOC)
    if gap > (NEAR_CURVE if curved else ON_BOUNDARY):
        raise InputError(f"{key}: the point {list(position)} is outside the domain")
    if gap > ON_BOUNDARY:
        warn(space.comm, f"{key} is {gap:.2g} cell sizes off the mesh; using the point beside it")
    beside = np.array([cell for distance, _, cell in found if distance <= gap + _ON_FACE], int)
    ratios = set().union(*space.comm.allgather(set(partition.on(beside).ravel().tolist())))
    if len(ratios) > 1:
        raise InputError(
            f"{key}: the point {list(position)} lies between regions of different partition, "
            "where u has two values; move it a little to one side"
        )
    if rank != space.comm.rank:
        return space.accumulate(np.empty(0, np.int32), np.empty(0))
    values = ratios.pop() * shape_values(space.element, reference[None])
    return space.accumulate(space.cell_dofs[cell], values)


def cells_near(space: Space, point: Floats) -> list[tuple[float, Floats, int]]:
    """For each of this rank's: the gap in cell sizes, the nearest reference point, the cell."""
    return [(*_closest(space, cell, point), cell) for cell in _candidates(space, point)]


def _candidates(space: Space, point: Floats) -> list[int]:
    sizes = np.zeros(len(space.cell_nodes))
    gaps = np.zeros(len(space.cell_nodes))
    for axis in range(3):
        offsets = (space.mesh.geometry.x[:, axis] - point[axis])[space.cell_nodes.T]
        low, high = offsets.min(axis=0), offsets.max(axis=0)
        sizes = np.maximum(sizes, high - low)
        gaps = np.maximum(gaps, np.maximum(low, -high))
    return list(np.flatnonzero(gaps <= _BOX_MARGIN * sizes))


def _closest(space: Space, cell: int, point: Floats) -> tuple[float, Floats]:
    """The distance to a cell in units of its size, and the reference point that is nearest."""
    nodes = space.mesh.geometry.x[space.cell_nodes[cell]] - point
    vertices = np.asarray(basix.geometry(space.element.cell_type))
    reference = vertices.mean(axis=0)
    for _ in range(_NEWTON_STEPS):
        miss, *frame = shape_derivatives(space.geometry_element, reference[None])[:, 0] @ nodes
        move = np.linalg.lstsq(np.transpose(frame), miss, rcond=None)[0]
        reference = np.clip(reference - move, -1, 2)
        if np.abs(move).max() < 1e-13:
            break
    options = [reference]
    if not np.allclose(reference, _into_cell(reference, vertices), rtol=0, atol=1e-12):
        options = _feet(reference, np.array(frame), space.element.cell_type)
    references = np.array([_into_cell(option, vertices) for option in options])
    gaps = np.linalg.norm(shape_values(space.geometry_element, references) @ nodes, axis=1)
    diameter = np.linalg.norm(nodes[:, None] - nodes, axis=2).max()
    return float(gaps.min() / diameter), references[gaps.argmin()]


def _feet(reference: Floats, frame: Floats, cell_type: Any) -> list[Floats]:
    """The feet of the perpendiculars from a point to each vertex, edge and face of its cell."""
    vertices = np.asarray(basix.geometry(cell_type))
    feet = list(vertices)
    for dimension, entities in enumerate(basix.topology(cell_type)[1:-1], start=1):
        for entity in entities:
            origin, *ends = vertices[entity[: dimension + 1]]
            edges = np.array(ends) - origin
            along = np.linalg.lstsq((edges @ frame).T, (reference - origin) @ frame, rcond=None)[0]
            feet.append(origin + along @ edges)
    return feet


def _into_cell(reference: Floats, vertices: Floats) -> Floats:
    inside: Floats = np.clip(reference, 0, 1)
    is_simplex = len(vertices) == len(reference) + 1
    return inside / max(1, inside.sum()) if is_simplex else inside
