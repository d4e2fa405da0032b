"""Halving every edge. The new cells lie inside the old ones and inherit their groups."""

from itertools import product

import numpy as np

from subdiffx.meshing.cells import Reference
from subdiffx.meshing.serial import SerialMesh, second_order_cells, with_nodes_at
from subdiffx.runtime.arrays import Indices

# Each vertex of a child is midway between two vertices of its parent. The tetrahedra are in the
# order of J. Bey (Computing 55, 1995), which keeps their shapes bounded however often they are cut.
_SIMPLEX_CHILDREN = {
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    "tetrahedron": [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


def refine(mesh: SerialMesh) -> SerialMesh:
    shape = mesh.shape
    children = _children(shape)
    nodes = second_order_cells(shape, mesh.vertices)
    parents = mesh.points[mesh.cells]
    points = np.empty((nodes.max() + 1, parents.shape[-1]))
    points[nodes] = shape.basis(mesh.degree, shape.nodes(2))[0] @ parents

    count, per_cell = len(children), len(shape.facets)
    inherited = _child_faces(shape, children)
    fine = SerialMesh(
        shape,
        points,
        nodes[:, children].reshape(-1, children.shape[1]),
        {name: (c[:, None] * count + np.arange(count)).ravel() for name, c in mesh.regions.items()},
        {
            name: ((f // per_cell * per_cell * count)[:, None] + inherited[f % per_cell]).ravel()
            for name, f in mesh.boundaries.items()
        },
    )
    if mesh.degree == 1:
        return fine
    inside = shape.basis(1, shape.nodes(2))[0] @ shape.nodes(2)[children]
    curved = shape.basis(2, inside.reshape(-1, shape.dim))[0] @ parents
    return with_nodes_at(fine, curved.reshape(len(fine.cells), -1, parents.shape[-1]))


def _children(shape: Reference) -> Indices:
    """The vertices of each child, as second-order nodes of its parent."""
    if shape.kind in _SIMPLEX_CHILDREN:
        rows = _SIMPLEX_CHILDREN[shape.kind]
        pairs = np.array([[list(map(int, pair)) for pair in row.split()] for row in rows])
    else:
        corners = range(len(shape.vertices))
        pairs = np.array(list(product(corners, corners))).reshape(len(corners), -1, 2)
    midpoints = shape.vertices[pairs].mean(axis=2)
    return np.asarray(np.abs(midpoints[:, :, None] - shape.nodes(2)).sum(axis=-1).argmin(axis=-1))


def _child_faces(shape: Reference, children: Indices) -> Indices:
    """For each facet of the parent, the faces of its children that lie on it."""
    faces = children[:, shape.facets].reshape(-1, shape.facets.shape[1])
    on_facets = [[set(e) <= set(facet) for e in shape.node_entities] for facet in shape.facets]
    return np.array([np.flatnonzero(on[faces].all(axis=1)) for on in np.array(on_facets)])
