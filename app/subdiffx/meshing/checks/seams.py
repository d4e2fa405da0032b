"""Hidden walls: faces that count as boundary although there is a cell right behind them."""

import numpy as np

from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.source import Remarks, place
from subdiffx.runtime.arrays import Floats, Indices, Mask

# How far behind a face to look, as a share of the way from its cell's centre to it.
_STEP = 2e-3
_NEIGHBOURS = 8
_NEWTON_STEPS = 5
_CHUNK = 10_000


def check_seams(mesh: SerialMesh, sharers: Indices, remarks: Remarks) -> None:
    """Step just outside each boundary face, and warn if that is inside another cell.

    This finds doubled nodes, hanging nodes, meshes that do not match, and overlaps.
    """
    from scipy.spatial import cKDTree

    shape = mesh.shape
    cells, facets = np.divmod(np.flatnonzero(sharers == 1), len(shape.facets))
    if len(cells) < 2:
        return
    middles = shape.vertices[shape.facets].mean(axis=1)
    beyond = middles + _STEP * (middles - shape.vertices.mean(axis=0))
    weights = shape.basis(mesh.degree, beyond)[0]
    nodes = mesh.points[mesh.cells[cells]]
    probes = np.einsum("fn,fnx->fx", weights[facets], nodes)
    _, nearest = cKDTree(probes).query(probes, min(_NEIGHBOURS + 1, len(probes)))
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    margin = (high - low).max(axis=1, keepdims=True) * (0.1 if mesh.degree > 1 else _STEP)
    low, high = low - margin, high + margin
    is_wall = np.zeros(len(cells), dtype=bool)
    for rows in np.array_split(np.arange(len(cells)), len(cells) // _CHUNK + 1):
        faces, others = np.repeat(rows, nearest.shape[1]), nearest[rows].ravel()
        near = ((probes[faces] >= low[others]) & (probes[faces] <= high[others])).all(axis=1)
        near &= cells[faces] != cells[others]
        if near.any():
            faces, others = faces[near], others[near]
            is_wall[faces[_contains(mesh, nodes[others], probes[faces])]] = True
    if is_wall.any():
        walls = np.einsum(
            "fn,fnx->fx", shape.basis(mesh.degree, middles)[0][facets[is_wall]], nodes[is_wall]
        )
        ends = dict.fromkeys([place(walls.min(axis=0)), place(walls.max(axis=0))])
        remarks.warnings.append(
            f"it has a hidden wall near {' to '.join(ends)}: {is_wall.sum()} faces touch other "
            "cells without sharing their nodes. They count as outer boundary, and nothing diffuses "
            "across. Unless that is meant, join the two sides (in Gmsh: use each curve or surface "
            "for both, or add Coherence or BooleanFragments)."
        )


def _contains(mesh: SerialMesh, nodes: Floats, points: Floats) -> Mask:
    """Whether each cell holds its point, by Newton's method on the cell's map."""
    shape = mesh.shape
    sizes = np.ptp(nodes, axis=1).max(axis=1)[:, None, None]
    nodes = (nodes - points[:, None]) / sizes
    is_simplex = len(shape.vertices) == shape.dim + 1
    local = np.tile(shape.vertices.mean(axis=0), (len(nodes), 1))
    for _ in range(1 if nodes.shape[1] == shape.dim + 1 else _NEWTON_STEPS):
        table = shape.basis(mesh.degree, local).transpose(1, 0, 2) @ nodes
        offsets, tangents = table[:, 0], table[:, 1:]
        metric = tangents @ tangents.swapaxes(1, 2)
        metric += (1e-15 * metric + 1e-100) * np.eye(shape.dim)
        local -= np.linalg.solve(metric, tangents @ offsets[..., None])[..., 0]
        local = local.clip(-1, 2)
    missed = np.einsum("cn,cnx->cx", shape.basis(mesh.degree, local)[0], nodes)
    furthest = local.sum(axis=1) if is_simplex else local.max(axis=1)
    inside = (local.min(axis=1) > -1e-9) & (furthest < 1 + 1e-9)
    return np.asarray(inside & (np.abs(missed).max(axis=1) < _STEP / 20))
