"""What differs between DOLFINx 0.5, 0.9 and 0.11 in making and reading meshes."""

import inspect
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx.cpp.graph import AdjacencyList_int32
from dolfinx.mesh import GhostMode, Mesh

from subdiffx.arrays import Floats, Indices
from subdiffx.meshing.cells import reference
from subdiffx.parallel import Comm

_PARAMETERS = inspect.signature(dolfinx.mesh.create_mesh).parameters

DISTRIBUTES_BRANCHES = "max_facet_to_cell_links" in _PARAMETERS
"""Whether a mesh with more than two cells on a facet can be shared between ranks."""


def create_mesh(
    comm: Comm,
    kind: str,
    degree: int,
    points: Floats,
    cells: Indices,
    owners: Indices,
    *,
    branches: bool = False,
) -> Mesh:
    """Make a mesh without ghost cells from each rank's share of the points and of the cells."""
    gdim = points.shape[1]
    if hasattr(ufl, "VectorElement"):
        element = ufl.VectorElement("Lagrange", ufl.Cell(kind, gdim), degree)
    else:
        from basix.ufl import element as make_element

        variant = basix.LagrangeVariant.equispaced
        element = make_element("Lagrange", kind, degree, variant, shape=(gdim,))
    ranks = np.ascontiguousarray(owners, dtype=np.int32).reshape(-1, 1)
    options: dict[str, Any] = {"partitioner": lambda *_: AdjacencyList_int32(ranks)}
    if "ghost_mode" in _PARAMETERS:
        options["ghost_mode"] = GhostMode.none
        if comm.size > 1:
            options["partitioner"] = lambda _, __, dim, rows, ___: _add_ghosts(
                comm, dim, rows, ranks
            )
    if branches and DISTRIBUTES_BRANCHES:
        options["max_facet_to_cell_links"] = None
    options["e" if "e" in _PARAMETERS else "domain"] = ufl.Mesh(element)
    cells = np.ascontiguousarray(cells, dtype=np.int64)
    return dolfinx.mesh.create_mesh(comm, cells, x=np.ascontiguousarray(points), **options)


def _add_ghosts(comm: Comm, dim: int, cells: Any, owners: Indices) -> Any:
    """Send cells to their neighbours' ranks too, or DOLFINx 0.5 tears the mesh between ranks."""
    graph = dolfinx.cpp.mesh.build_dual_graph(comm, cells, dim)
    rows = np.repeat(np.arange(len(owners)), np.diff(graph.offsets))
    beside = np.concatenate(comm.allgather(owners))[graph.array, 0]
    foreign = beside != owners[rows, 0]
    rows, beside = np.divmod(np.unique(rows[foreign] * comm.size + beside[foreign]), comm.size)
    starts = np.arange(len(owners) + 1)
    ranks = np.insert(owners[:, 0], rows + 1, beside)
    return AdjacencyList_int32(ranks, (starts + np.searchsorted(rows, starts)).astype(np.int32))


def cell_nodes(mesh: Mesh) -> Indices:
    """Rows of `mesh.geometry.x` for each owned cell, vertices first."""
    geometry = mesh.geometry
    nodes = geometry.dofmaps[0] if hasattr(geometry, "cmaps") else geometry.dofmap
    if not isinstance(nodes, np.ndarray):
        element = mesh.ufl_domain().ufl_coordinate_element()
        shape = reference(mesh.topology.cell_type.name)
        nodes = nodes.array.reshape(-1, len(shape.nodes(element.degree())))
    return np.asarray(nodes[: mesh.topology.index_map(mesh.topology.dim).size_local])
