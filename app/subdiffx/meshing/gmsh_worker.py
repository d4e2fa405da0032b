"""The program in which Gmsh runs: a pickled job on standard input, and a pickled answer in a file.

A process of its own keeps Gmsh's global state, signal handlers, output and crashes away from the
solver. It imports nothing from subdiffx, so that it starts quickly and without MPI.
"""

import contextlib
import os
import pickle
import sys
import threading
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

# The mean measure of the cells that Gmsh makes for a size of 1.
_UNIT_MEASURES = {1: 1.0, 2: 0.43, 3: 0.2}
_SURELY_SMALL = 200_000
_COARSE_CELLS_ACROSS = 30
_TELLS_SIZES = hasattr(gmsh.model.mesh, "getSizes")  # Gmsh 4.8 does not.


def work(job: dict[str, Any]) -> dict[str, Any]:
    for name, value in job["options"].items():
        gmsh.option.setNumber(name, value)
    if job["format"] == "step":
        _import_solids(job["path"], default_size=job["size"] is None)
    else:
        gmsh.open(job["path"])
    dim = max((dim for dim, _ in gmsh.model.getEntities()), default=0)
    if job["format"] != "msh" and dim > 0 and (job["size"] or not _is_meshed(dim)):
        gmsh.option.setNumber("General.NumThreads", 1)
        if job["size"]:
            gmsh.option.setNumber("Mesh.MeshSizeMax", job["size"])
            if (sizes := _point_sizes()) and not any(sizes):
                # Or Gmsh would put its own default at the points, which may be smaller.
                gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        if job["ask_first"] and (expected := _large_cell_count(dim)):
            return {"expected": expected, "dim": dim}
        if _is_meshed(dim):
            # A script that meshed itself would otherwise keep the old size on its curves.
            gmsh.model.mesh.generate(1)
        gmsh.model.mesh.generate(dim)
        if not _is_meshed(dim):
            return {"error": f"its {dim}D geometry could not be meshed"}
    return _extract(dim, job["nodes"])


def _import_solids(path: str, *, default_size: bool) -> None:
    shapes = gmsh.model.occ.importShapes(path, format="step")
    if len(shapes) > 1:
        # Touching solids share no faces, and so no nodes, until they are fragmented.
        gmsh.model.occ.fragment(shapes[:1], shapes[1:])
    gmsh.model.occ.synchronize()
    if default_size and shapes:
        diagonal = float(np.linalg.norm(_extents()))
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 32)
        gmsh.option.setNumber("Mesh.MeshSizeMin", diagonal / 200)
        gmsh.option.setNumber("Mesh.MeshSizeMax", diagonal / 20)


def _is_meshed(dim: int) -> bool:
    return len(gmsh.model.mesh.getElementTypes(dim)) > 0


def _extents() -> Any:
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return np.sort(high - low)[::-1]


def _point_sizes() -> list[float]:
    """The sizes set at the ends of curves, with 0 for none. An arc's centre has no say."""
    ends = gmsh.model.getBoundary(gmsh.model.getEntities(1), False, False)
    return list(gmsh.model.mesh.getSizes(ends)) if ends and _TELLS_SIZES else []


def _large_cell_count(dim: int) -> float | None:
    """Estimate the cell count if it may be large. That spoils the model for meshing."""
    size, sizes = gmsh.option.getNumber("Mesh.MeshSizeMax"), _point_sizes()
    if sizes and min(sizes) > 0 and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        size = min(size, max(*sizes, gmsh.option.getNumber("Mesh.MeshSizeMin")))
    extents = _extents()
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


def _extract(dim: int, second_order_nodes: dict[str, list[float]]) -> dict[str, Any]:
    """Nodes, elements by entity, and for curved elements their shape functions at those nodes."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    elements, kinds, names = [], {}, {}
    for entity in gmsh.model.getEntities():
        groups = [abs(int(tag)) for tag in gmsh.model.getPhysicalGroupsForEntity(*entity)]
        types, _, nodes = gmsh.model.mesh.getElements(*entity)
        # A piece of a partitioned entity stands for it, and a cut between pieces for nothing.
        parent = tuple(gmsh.model.getParent(*entity))
        if parent[0] > entity[0]:
            continue
        if parent[0] == entity[0]:
            entity = parent
        for tag in {entity[1], *groups}:
            names[entity[0], tag] = gmsh.model.getPhysicalName(entity[0], tag)
        elements += [(entity, groups, int(t), n) for t, n in zip(types, nodes, strict=True)]
    for kind in {element[2] for element in elements}:
        name, _, order, count, _, _ = gmsh.model.mesh.getElementProperties(kind)
        family, weights = name.split()[0], None
        if order > 1 and family in second_order_nodes:
            at = second_order_nodes[family]
            weights = gmsh.model.mesh.getBasisFunctions(kind, at, "Lagrange")[1]
        kinds[kind] = (family, order, count, weights)
    return {
        "dim": dim,
        "tags": tags,
        "coordinates": coordinates,
        "elements": elements,
        "kinds": kinds,
        "names": names,
    }


def _die_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    gmsh.initialize([], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    try:
        answer = work(job)
    except Exception as error:
        if type(error) is not Exception:  # Gmsh's own errors have exactly this type.
            raise
        answer = {"error": str(error)}
    # The first error is the cause. Some are only logged, and leave half a model behind.
    errors = [
        line.removeprefix("Error: ") for line in gmsh.logger.get() if line.startswith("Error")
    ]
    if errors and "expected" not in answer:
        answer = {"error": errors[0]}
    Path(job["answer"]).write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main()
