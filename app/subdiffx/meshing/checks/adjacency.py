"""How cells meet at the faces that they share."""

import numpy as np

from subdiffx.meshing.cells import number_sets
from subdiffx.meshing.checks.folds import oriented_measures
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.source import Remarks, place
from subdiffx.runtime.arrays import Indices
from subdiffx.runtime.errors import InputError

_CHUNK = 100_000


def count_sharers(mesh: SerialMesh) -> Indices:
    """How many cells meet at each face."""
    labels, _ = number_sets(mesh.faces)
    return np.asarray(np.bincount(labels)[labels])


def check_adjacency(mesh: SerialMesh, remarks: Remarks) -> tuple[Indices, Indices]:
    """Find overlaps and loose parts. Return each face's cell count, and its first occurrence."""
    faces = mesh.faces
    labels, firsts = number_sets(faces)
    sharers, twins = np.bincount(labels)[labels], firsts[labels]
    if mesh.shape.dim == mesh.points.shape[1]:
        if sharers.max() > 2:
            where = place(mesh.points[faces[sharers.argmax()]].mean(axis=0))
            raise InputError(
                f"its cells overlap: {sharers.max()} of them share a face near {where}."
            )
        if len(creases := _turned_back(mesh, faces, twins)):
            remarks.warnings.append(
                f"it is tangled: at {len(creases)} faces, the first near "
                f"{place(mesh.points[faces[creases[0]]].mean(axis=0))}, both cells lie on the "
                "same side, so part of the domain counts twice. Mesh it again."
            )
    per_cell = len(mesh.shape.facets)
    parts = label_parts(np.arange(len(faces)) // per_cell, twins // per_cell).max() + 1
    if parts > 1:
        remarks.warnings.append(
            f"it has {parts} disconnected parts, and nothing diffuses between them. If they "
            "should be joined, they must share their nodes (in Gmsh: BooleanFragments)."
        )
    return sharers, twins


def label_parts(cells: Indices, neighbours: Indices) -> Indices:
    """Number the connected parts, given pairs of cells that touch."""
    from scipy.sparse import coo_matrix, csgraph

    size = max(cells.max(), neighbours.max()) + 1
    links = coo_matrix((np.ones(len(cells), dtype=bool), (cells, neighbours)), shape=(size, size))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def _turned_back(mesh: SerialMesh, faces: Indices, twins: Indices) -> Indices:
    """The shared faces from which both cells lead off to the same side."""
    shape = mesh.shape
    middles = shape.vertices[shape.facets].mean(axis=1)
    table = shape.basis(mesh.degree, middles)
    # At the middle of each facet: the tangents, and from them the way into the cell.
    ways_in = np.einsum("fd,dfn->fn", shape.vertices.mean(axis=0) - middles, table[1:])
    inward = (ways_in @ mesh.points[mesh.cells]).reshape(len(faces), 1, -1)
    shared = np.flatnonzero(twins != np.arange(len(twins)))
    found = []
    for some in np.array_split(shared, len(shared) // _CHUNK + 1):
        corners = mesh.points[faces[some]]
        # Of a quadrilateral, the diagonals span the tangent plane at its middle.
        ends, starts = ([3, 2], [0, 1]) if faces.shape[1] == 4 else (slice(1, None), [0])
        along = corners[:, ends] - corners[:, starts]
        one, other = (
            np.sign(oriented_measures(np.concatenate([along, inward[side]], axis=1))[:, 0])
            for side in (some, twins[some])
        )
        found.append(some[one == other])
    return np.concatenate(found)
