"""Everything that differs between DOLFINx 0.5, 0.9 and 0.11."""

from inspect import signature
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh

from subdiffx.meshing.compat import cell_nodes as cell_nodes
from subdiffx.results.compat import reference_nodes as reference_nodes

from subdiffx.results import compat as _results

cell_dofs = _results.cell_nodes
_UFL_HAS_ELEMENTS = hasattr(ufl, "VectorElement")  # up to DOLFINx 0.7

function_space: Any = getattr(fem, "functionspace", fem.FunctionSpace)


def quadrature_rule(mesh: Mesh, scheme: str, degree: int, *, facet: bool = False) -> Any:
    """The points and weights of a rule on the reference cell, or on a facet's."""
    cell = getattr(basix.CellType, mesh.topology.cell_type.name)
    if facet:
        cell = {"tetrahedron": "triangle", "hexahedron": "quadrilateral"}.get(cell.name, "interval")
        cell = getattr(basix.CellType, cell)
    kind = getattr(basix.QuadratureType, {"default": "Default"}.get(scheme, scheme), None)
    if _UFL_HAS_ELEMENTS:
        return basix.make_quadrature(kind, cell, degree)
    return basix.make_quadrature(cell, degree, kind or basix.QuadratureType.default)


def quadrature_space(mesh: Mesh, scheme: str, degree: int) -> Any:
    if _UFL_HAS_ELEMENTS:
        element = ufl.FiniteElement("Quadrature", mesh.ufl_cell(), degree, quad_scheme=scheme)
    else:
        from basix.ufl import quadrature_element

        element = quadrature_element(mesh.topology.cell_type.name, scheme=scheme, degree=degree)
    return function_space(mesh, element)


def geometry_element(mesh: Mesh) -> Any:
    """The Basix element that maps the reference cell to the mesh's cells."""
    element = mesh.ufl_domain().ufl_coordinate_element()
    if not _UFL_HAS_ELEMENTS:
        return element.basix_element
    cell = getattr(basix.CellType, mesh.topology.cell_type.name)
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, cell, element.degree(), variant)


def assemble_into(mat: Any, form: Any) -> None:
    petsc.assemble_matrix(mat, form)


def compile_form(form: Any, cache: Path) -> Any:
    keyword = "jit_params" if "jit_params" in signature(fem.form).parameters else "jit_options"
    return fem.form(form, **{keyword: {"cache_dir": cache}})
