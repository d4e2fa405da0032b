"""What a mesh must be like to be solved on, and the space that it lies in."""

from dataclasses import replace

import numpy as np

from subdiffx.meshing.cells import Reference, number_sets
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.source import Remarks
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError

_CHUNK = 50_000
_ROUNDING = 4 * np.finfo(float).eps


def drop_constant_axes(mesh: SerialMesh, remarks: Remarks) -> SerialMesh:
    """Drop z, and then y, if the whole mesh shares it. No axis is ever renamed."""
    if not np.isfinite(mesh.points).all():
        raise InputError("it has coordinates that are not finite numbers.")
    extents = np.ptp(mesh.points, axis=0)
    noise = 1e-10 * extents.max() + _ROUNDING * np.abs(mesh.points).max(axis=0)
    gdim = len(extents)
    while gdim > mesh.shape.dim and extents[gdim - 1] <= noise[gdim - 1]:
        gdim -= 1
        if abs(level := mesh.points[0, gdim]) > noise[gdim]:
            axis = "xyz"[gdim]
            remarks.notes.append(f"it lies at {axis} = {level:g}, so {axis} was dropped.")
    if gdim > mesh.shape.dim:
        kind = "curve" if mesh.shape.dim == 1 else "surface"
        remarks.notes.append(f"it is a {kind} in {gdim}D, and u diffuses along it.")
    return replace(mesh, points=mesh.points[:, :gdim])


def refuse_degenerate(shape: Reference, degree: int, points: Floats, cells: Indices) -> None:
    """Refuse cells that are flat or folded. Either orientation will do."""
    samples = centre = shape.vertices.mean(axis=0, keepdims=True)
    if cells.shape[1] > shape.dim + 1:
        # Gauss points, not corners: a straight angle in a quadrilateral does no harm.
        samples = centre + (shape.vertices - centre) / np.sqrt(3)
    slopes = shape.basis(degree, samples)[1:].transpose(1, 0, 2)
    ordered = np.sort(cells, axis=1)
    bad = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
    for start in range(0, len(cells), _CHUNK):
        nodes = points[cells[start : start + _CHUNK]]
        offsets = nodes - nodes[:, :1]
        sizes = np.maximum(np.abs(offsets).max(axis=(1, 2)), np.finfo(float).tiny)
        measures = _oriented_measures(slopes @ (offsets / sizes[:, None, None])[:, None])
        # Relative to the cell's own size, allowing for the rounding of its coordinates.
        least = np.minimum(1e-13 * sizes + _ROUNDING * np.abs(nodes).max(axis=(1, 2)), sizes)
        agreement = (measures * measures[:, :1]).sum(axis=-1).min(axis=1)
        bad[start : start + _CHUNK] |= agreement <= (least / sizes) ** 2
    if bad.any():
        raise InputError(
            f"it has degenerate cells, which are flat or folded ({bad.sum()} of them, the first "
            f"near {place(points[cells[bad.argmax()]].mean(axis=0))})."
        )


def count_sharers(mesh: SerialMesh, remarks: Remarks) -> Indices:
    """How many cells meet at each face. Warns of parts that share no face with the rest."""
    faces = mesh.faces
    labels, firsts = number_sets(faces)
    sharers = np.bincount(labels)[labels]
    if mesh.shape.dim == mesh.points.shape[1] and sharers.max() > 2:
        where = place(mesh.points[faces[sharers.argmax()]].mean(axis=0))
        raise InputError(f"its cells overlap: {sharers.max()} of them share a face near {where}.")
    per_cell = len(mesh.shape.facets)
    parts = _count_parts(np.arange(len(faces)) // per_cell, firsts[labels] // per_cell)
    if parts > 1:
        remarks.warnings.append(
            f"it has {parts} disconnected parts, and nothing diffuses between them. If they "
            "should be joined, they must share their nodes (in Gmsh: BooleanFragments)."
        )
    return sharers


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"


def _oriented_measures(tangents: Floats) -> Floats:
    """A vector for each set of tangents: its length is their measure, and it flips with them."""
    dim, gdim = tangents.shape[-2:]
    if dim == 1:
        return tangents[..., 0, :]
    if dim == gdim:
        return np.asarray(np.linalg.det(tangents)[..., None])
    return np.asarray(np.cross(tangents[..., 0, :], tangents[..., 1, :]))


def _count_parts(cells: Indices, neighbours: Indices) -> int:
    from scipy.sparse import coo_matrix, csgraph

    size = cells.max() + 1
    links = coo_matrix((np.ones(len(cells), dtype=bool), (cells, neighbours)), shape=(size, size))
    return int(csgraph.connected_components(links, directed=False)[0])
