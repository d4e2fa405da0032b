"""Cutting mixed cells, prisms and pyramids into simplices that match across every face."""

from dataclasses import replace

import numpy as np

from subdiffx.meshing.cells import reference
from subdiffx.meshing.source import STRAIGHTENED, Block, Remarks
from subdiffx.runtime.arrays import Floats, Indices

# A quadrilateral's two triangles, cut through vertex 0 and 3, or through 1 and 2.
_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])
_PLURALS = {"hexahedron": "hexahedra", "tetrahedron": "tetrahedra"}


def split_into_simplices(
    points: Floats, cells: list[Block], faces: list[Block], remarks: Remarks
) -> tuple[list[Block], list[Block]]:
    """Split the cells and their tagged faces, without adding vertices."""
    kinds = " and ".join(sorted({_PLURALS.get(b.kind, b.kind + "s") for b in cells}))
    if reference(cells[0].kind).dim == 2:
        remarks.notes.append(f"it mixes {kinds}, so each quadrilateral was split into triangles.")
        return [_split_surface(points, block) for block in cells], faces
    remarks.notes.append(f"its {kinds} were split into tetrahedra.")
    if any(block.curved is not None for block in cells):
        remarks.notes.append(STRAIGHTENED)
    return (
        [Block("tetrahedron", _tetrahedra(block), block.groups) for block in cells],
        [Block("triangle", _triangles(b.vertices).reshape(-1, 3), b.groups) for b in faces],
    )


def _split_surface(points: Floats, block: Block) -> Block:
    if block.kind == "triangle":
        return block
    # The cut with the larger product of signed areas is the more even, and is inside a dart.
    corners = points[block.vertices[:, _HALVES]]
    edges = corners[..., 1:, :] - corners[..., :1, :]
    normals = np.cross(edges[..., 0, :], edges[..., 1, :])
    merit = (normals[:, :, 0] * normals[:, :, 1]).sum(axis=-1)
    cut = (merit[:, 1] > merit[:, 0] + 1e-6 * np.abs(merit[:, 0])).astype(int)
    vertices = np.take_along_axis(block.vertices, _HALVES[cut].reshape(-1, 6), axis=1)
    halves = Block("triangle", vertices.reshape(-1, 3), block.groups)
    if block.curved is None:
        return halves
    square, triangle = reference("quadrilateral"), reference("triangle")
    nodes = triangle.basis(1, triangle.nodes(2))[0] @ square.vertices[_HALVES]
    weights = square.basis(2, nodes.reshape(-1, 2))[0].reshape(2, 12, 9)
    return replace(halves, curved=(weights[cut] @ block.curved).reshape(-1, 6, 3))


def _triangles(faces: Indices) -> Indices:
    """Cut quadrilaterals through their lowest vertex, as the cells on both sides will."""
    if faces.shape[1] == 3:
        return faces[:, None]
    cut = np.isin(faces.argmin(axis=1), (1, 2)).astype(int)
    return np.take_along_axis(faces, _HALVES[cut].reshape(-1, 6), axis=1).reshape(-1, 2, 3)


def _tetrahedra(block: Block) -> Indices:
    """Join each cell's lowest vertex to the triangles of the faces that it is not on."""
    if block.kind == "tetrahedron":
        return block.vertices
    lowest = block.vertices.argmin(axis=1)
    pieces = []
    for facet in reference(block.kind).entities[2]:
        cells = block.vertices[~np.isin(lowest, facet)]
        bases = _triangles(cells[:, facet])
        apexes = np.repeat(cells.min(axis=1), bases.shape[1])
        pieces.append(np.column_stack([apexes, bases.reshape(-1, 3)]))
    return np.concatenate(pieces)
