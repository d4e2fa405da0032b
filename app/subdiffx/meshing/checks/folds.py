"""Cells that are flat, or folded within themselves."""

from collections.abc import Iterator

import numpy as np

from subdiffx.meshing.cells import Reference
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.source import Remarks, place
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError

ROUNDING = 4 * np.finfo(float).eps
_SAMPLES_AT_ONCE = 200_000
# A straight angle, or a quarter-point node, makes the Jacobian vanish at a corner and is no fold.
_FOLDED = -1e-3


def refuse_non_finite(points: Floats) -> None:
    if not np.isfinite(points).all():
        raise InputError("it has coordinates that are not finite numbers.")


def refuse_degenerate(shape: Reference, degree: int, points: Floats, cells: Indices) -> None:
    """Refuse cells that are flat, or folded at their Gauss points. Either orientation will do."""
    refuse_non_finite(points)
    samples = centre = shape.vertices.mean(axis=0, keepdims=True)
    if cells.shape[1] > shape.dim + 1:
        samples = centre + (shape.vertices - centre) / np.sqrt(3)
    ordered = np.sort(cells, axis=1)
    bad = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
    for rows, products, least in _jacobians(shape, degree, points, cells, samples):
        bad[rows] |= products.min(axis=1) <= least**2
    if bad.any():
        raise InputError(
            f"it has degenerate cells, which are flat or folded ({bad.sum()} of them, the first "
            f"near {place(points[cells[bad.argmax()]].mean(axis=0))})."
        )


def check_folds(mesh: SerialMesh, remarks: Remarks) -> None:
    """Warn of cells whose Jacobian changes sign anywhere on a lattice that includes the corners."""
    shape = mesh.shape
    if mesh.cells.shape[1] == shape.dim + 1:
        return
    lattice = shape.nodes(1 if mesh.degree == 1 else 6 if shape.dim < 3 else 4)
    samples = np.concatenate([shape.vertices.mean(axis=0, keepdims=True), lattice])
    folded = np.zeros(len(mesh.cells), dtype=bool)
    for rows, products, _ in _jacobians(shape, mesh.degree, mesh.points, mesh.cells, samples):
        folded[rows] = products.min(axis=1) < _FOLDED * products[:, 0]
    if folded.any():
        cure = "Make them convex" if mesh.degree == 1 else "Use smaller cells where it curves"
        remarks.warnings.append(
            f"{folded.sum()} of its {len(folded)} cells are folded, the first near "
            f"{place(mesh.points[mesh.cells[folded.argmax()]].mean(axis=0))}: part of each is "
            f"inside out, which spoils the solution there. {cure}."
        )


def oriented_measures(tangents: Floats) -> Floats:
    """A vector for each set of tangents: its length is their measure, and it flips with them."""
    dim, gdim = tangents.shape[-2:]
    if dim == 1:
        return tangents[..., 0, :]
    first, second = tangents[..., 0, :], tangents[..., 1, :]
    if gdim == 2:
        return np.asarray(first[..., :1] * second[..., 1:] - first[..., 1:] * second[..., :1])
    normal = np.cross(first, second)
    return np.asarray(normal if dim == 2 else (normal * tangents[..., 2, :]).sum(-1, keepdims=True))


def _jacobians(
    shape: Reference, degree: int, points: Floats, cells: Indices, samples: Floats
) -> Iterator[tuple[slice, Floats, Floats]]:
    """For some cells at a time: the Jacobian at each sample times that at the first.

    Cells are scaled to unit size. The last item is the least Jacobian that is not rounding.
    """
    slopes = shape.basis(degree, samples)[1:].transpose(1, 0, 2)
    count = _SAMPLES_AT_ONCE // len(samples)
    for start in range(0, len(cells), count):
        rows = slice(start, start + count)
        nodes = points[cells[rows]]
        offsets = nodes - nodes[:, :1]
        sizes = np.maximum(np.abs(offsets).max(axis=(1, 2)), np.finfo(float).tiny)
        tangents = slopes.reshape(-1, cells.shape[1]) @ (offsets / sizes[:, None, None])
        measures = oriented_measures(tangents.reshape(len(nodes), len(samples), shape.dim, -1))
        least = np.minimum(1e-13 * sizes + ROUNDING * np.abs(nodes).max(axis=(1, 2)), sizes)
        yield rows, (measures * measures[:, :1]).sum(axis=-1), least / sizes
