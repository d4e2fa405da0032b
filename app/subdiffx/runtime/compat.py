"""Everything that differs between DOLFINx 0.5, 0.9 and 0.11."""

from inspect import signature
from pathlib import Path
from typing import Any

from mpi4py.MPI import Intracomm as Comm

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.cpp.graph import AdjacencyList_int32
from dolfinx.mesh import GhostMode, Mesh

from subdiffx.runtime.arrays import Floats, Indices

_UFL_HAS_ELEMENTS = hasattr(ufl, "VectorElement")  # 0.5; later they come from Basix
if not _UFL_HAS_ELEMENTS:
    import basix.ufl

_MESH_PARAMETERS = signature(dolfinx.mesh.create_mesh).parameters

DISTRIBUTES_BRANCHES = "max_facet_to_cell_links" in _MESH_PARAMETERS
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
    if _UFL_HAS_ELEMENTS:
        element = ufl.VectorElement("Lagrange", ufl.Cell(kind, gdim), degree)
    else:
        variant = basix.LagrangeVariant.equispaced
        element = basix.ufl.element("Lagrange", kind, degree, variant, shape=(gdim,))
    ranks = np.ascontiguousarray(owners, dtype=np.int32).reshape(-1, 1)
    options: dict[str, Any] = {"partitioner": lambda *_: AdjacencyList_int32(ranks)}
    if "ghost_mode" in _MESH_PARAMETERS:
        options["ghost_mode"] = GhostMode.none
        if comm.size > 1:
            options["partitioner"] = lambda _, __, dim, rows, ___: _add_ghosts(
                comm, dim, rows, ranks
            )
    if branches and DISTRIBUTES_BRANCHES:
        options["max_facet_to_cell_links"] = None
    options["e" if "e" in _MESH_PARAMETERS else "domain"] = ufl.Mesh(element)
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
        nodes = nodes.array.reshape(-1, geometry_element(mesh).dim)
    return np.asarray(nodes[: mesh.topology.index_map(mesh.topology.dim).size_local])


def count_cell_numbers(mesh: Mesh) -> int:
    """How many cells have an `original_cell_index`. Those of a submesh have none."""
    try:
        return len(mesh.topology.original_cell_index)
    except RuntimeError:
        return 0


def set_cell_numbers(mesh: Mesh, numbers: Indices) -> bool:
    """Give the owned cells an `original_cell_index`, and say whether this version allows it."""
    ghosts = np.full(mesh.topology.index_map(mesh.topology.dim).num_ghosts, -1)
    topology = getattr(mesh.topology, "_cpp_object", mesh.topology)
    try:
        topology.original_cell_index = np.concatenate([numbers, ghosts]).astype(np.int64)
    except AttributeError:
        return False
    return True


def geometry_element(mesh: Mesh) -> Any:
    """The Basix element that maps the reference cell to the mesh's cells."""
    element = mesh.ufl_domain().ufl_coordinate_element()
    if not _UFL_HAS_ELEMENTS:
        return element.basix_element
    cell = getattr(basix.CellType, mesh.topology.cell_type.name)
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, cell, element.degree(), variant)


def function_space(mesh: Mesh, element: Any, cache: Path | None = None) -> Any:
    if _UFL_HAS_ELEMENTS:  # which are compiled, as forms are
        return fem.FunctionSpace(mesh, element, jit_params={"cache_dir": cache} if cache else {})
    return fem.functionspace(mesh, element)


def reference_nodes(space: Any) -> Floats:
    """Where a Lagrange space has its nodes on the reference cell."""
    points = space.element.interpolation_points
    return np.asarray(points() if callable(points) else points)  # a method up to 0.9


def cell_dofs(space: Any) -> Indices:
    """The local numbers of the unknowns, one row per cell."""
    table = space.dofmap.list
    flat = getattr(table, "array", table)  # an adjacency list in 0.5
    return np.asarray(flat).reshape(-1, space.dofmap.dof_layout.num_dofs)


def quadrature_rule(mesh: Mesh, scheme: str, degree: int, *, facet: bool = False) -> Any:
    """The points and weights of a rule on the reference cell, or on a facet's."""
    cell = mesh.topology.cell_type.name
    if facet:
        cell = {"tetrahedron": "triangle", "hexahedron": "quadrilateral"}.get(cell, "interval")
    shape, kind = getattr(basix.CellType, cell), basix.quadrature.string_to_type(scheme)
    if _UFL_HAS_ELEMENTS:
        return basix.make_quadrature(kind, shape, degree)
    return basix.make_quadrature(shape, degree, kind)


def quadrature_space(mesh: Mesh, scheme: str, degree: int, cache: Path | None = None) -> Any:
    if _UFL_HAS_ELEMENTS:
        element = ufl.FiniteElement("Quadrature", mesh.ufl_cell(), degree, quad_scheme=scheme)
    else:
        cell = mesh.topology.cell_type.name
        element = basix.ufl.quadrature_element(cell, scheme=scheme, degree=degree)
    return function_space(mesh, element, cache)


def compile_form(form: Any, cache: Path) -> Any:
    keyword = "jit_params" if _UFL_HAS_ELEMENTS else "jit_options"
    # A rank waits this long for another's compiler; FFCx's own 10 s are few on a busy node.
    return fem.form(form, **{keyword: {"cache_dir": cache, "timeout": 300}})
