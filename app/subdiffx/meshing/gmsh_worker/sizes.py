"""Cell sizes, and how many cells they would give."""

import contextlib
from typing import Any

import gmsh
import numpy as np

# The mean measure of the cells that Gmsh makes for a size of 1.
_UNIT_MEASURES = {1: 1.0, 2: 0.43, 3: 0.2}
_SURELY_SMALL = 200_000
_COARSE_CELLS_ACROSS = 30
_TELLS_SIZES = hasattr(gmsh.model.mesh, "getSizes")  # Gmsh 4.8 does not.


def set_default_sizes(*, by_curvature: bool) -> None:
    diagonal = float(np.linalg.norm(box_extents()))
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 32 if by_curvature else 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", diagonal / 200)
    gmsh.option.setNumber("Mesh.MeshSizeMax", diagonal / 20)


def box_extents() -> Any:
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return np.sort(high - low)[::-1]


def point_sizes() -> list[float]:
    """The sizes set at the ends of curves, with 0 for none. An arc's centre has no say."""
    ends = gmsh.model.getBoundary(gmsh.model.getEntities(1), False, False)
    return list(gmsh.model.mesh.getSizes(ends)) if ends and _TELLS_SIZES else []


def large_cell_count(dim: int) -> float | None:
    """Estimate the cell count if it may be large. That spoils the model for meshing."""
    size, sizes = gmsh.option.getNumber("Mesh.MeshSizeMax"), point_sizes()
    if sizes and min(sizes) > 0 and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        size = min(size, max(*sizes, gmsh.option.getNumber("Mesh.MeshSizeMin")))
    extents = box_extents()
    size = max(size * gmsh.option.getNumber("Mesh.MeshSizeFactor"), 1e-30 * extents[0])
    if (extents[0] / size) ** dim / _UNIT_MEASURES[dim] < _SURELY_SMALL:
        return None
    gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
    for bound in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{bound}", extents[0] / _COARSE_CELLS_ACROSS)
    # A fine mesh may succeed where the coarse one fails. The bounding box then stands in.
    with contextlib.suppress(Exception):
        gmsh.model.mesh.generate(dim)
    # In a thin body it is the faces that decide the count.
    measures = {d: _measure(d) or np.prod(extents[:d]) for d in range(1, dim + 1)}
    return float(max(measure / size**d / _UNIT_MEASURES[d] for d, measure in measures.items()))


def _measure(dim: int) -> float:
    measure = 0.0
    for kind in gmsh.model.mesh.getElementTypes(dim):
        centre, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss1")
        jacobians = np.reshape(gmsh.model.mesh.getJacobians(kind, centre)[1], (-1, len(weights)))
        measure += float((np.abs(jacobians) @ weights).sum())
    return measure
