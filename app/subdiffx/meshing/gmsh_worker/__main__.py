"""A pickled job comes on standard input, and a pickled answer goes to a file."""

import os
import pickle
import sys
import threading
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from .facets import import_facets
from .sizes import large_cell_count, point_sizes, set_default_sizes
from .solids import import_solids

_SCALINGS = ("Mesh.ScalingFactor", "Geometry.OCCScaling", "Geometry.ScalingFactor")


def work(job: dict[str, Any]) -> dict[str, Any]:
    notes: list[str] = []
    warnings: list[str] = []
    for name, value in job["options"].items():
        gmsh.option.setNumber(name, value)
    if job["format"] in ("mesh", "geo"):
        gmsh.open(job["path"])
    elif job["format"] == "stl":
        import_facets(**job["facets"])
    else:
        import_solids(job["path"], job["format"], warnings)
    unit = _unit(job, notes)
    dim = max((dim for dim, _ in gmsh.model.getEntities()), default=0)
    is_bare = job["format"] not in ("mesh", "geo")
    if job["format"] != "mesh" and dim > 0 and (job["size"] or is_bare or not _is_meshed(dim)):
        gmsh.option.setNumber("General.NumThreads", 1)
        if is_bare and not job["size"]:
            set_default_sizes(by_curvature=job["format"] != "stl")
        if job["size"]:
            gmsh.option.setNumber("Mesh.MeshSizeMax", job["size"] * unit)
            if (sizes := point_sizes()) and not any(sizes):
                # Or Gmsh would put its own default at the points, which may be smaller.
                gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        if job["ask_first"] and (expected := large_cell_count(dim)):
            return {"expected": expected, "dim": dim}
        if _is_meshed(dim):
            # A script that meshed itself would otherwise keep the old size on its curves.
            gmsh.model.mesh.generate(1)
        gmsh.model.mesh.generate(dim)
        if not _is_meshed(dim):
            return {"error": f"its {dim}D geometry could not be meshed"}
    answer = _extract(dim, job["nodes"])
    factor = gmsh.option.getNumber("Mesh.ScalingFactor")
    if factor != 1:
        notes.append(f"its lengths were multiplied by its Mesh.ScalingFactor, {factor:g}.")
    answer["coordinates"] = np.asarray(answer["coordinates"]) * factor / unit
    return answer | {"notes": notes, "warnings": warnings}


def _unit(job: dict[str, Any], notes: list[str]) -> float:
    """Gmsh turns CAD into millimetres. That is undone, unless a script has seen to the unit."""
    factors = [gmsh.option.getNumber(name) for name in _SCALINGS]
    if job["unit"] == 1 or gmsh.option.getString("Geometry.OCCTargetUnit") or set(factors) != {1}:
        return 1.0
    if job["format"] == "geo":
        notes.append(
            f"its lengths are in the unit of the CAD file that it loads, which is "
            f"{job['unit'] / 1000:g} m. Inside the script they are millimetres, as always in Gmsh."
        )
    return float(job["unit"])


def _is_meshed(dim: int) -> bool:
    return len(gmsh.model.mesh.getElementTypes(dim)) > 0


def _extract(dim: int, second_order_nodes: dict[str, list[float]]) -> dict[str, Any]:
    """Nodes, elements by entity, and for curved elements their shape functions at those nodes."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    elements, kinds, names = [], {}, {}
    for entity in gmsh.model.getEntities():
        groups = [abs(int(tag)) for tag in gmsh.model.getPhysicalGroupsForEntity(*entity)]
        by_type = zip(*gmsh.model.mesh.getElements(*entity), strict=True)
        # A piece of a partitioned entity stands for it, and a cut between pieces for nothing.
        parent = tuple(gmsh.model.getParent(*entity))
        if parent[0] > entity[0]:
            continue
        if parent[0] == entity[0]:
            entity = parent
        for tag in {entity[1], *groups}:
            names[entity[0], tag] = gmsh.model.getPhysicalName(entity[0], tag)
        elements += [(entity, groups, int(kind), *numbers) for kind, *numbers in by_type]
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
