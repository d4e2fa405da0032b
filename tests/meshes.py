"""Writing mesh files, and measuring what was loaded without compiling a form."""

from contextlib import contextmanager

from mpi4py import MPI

import basix
import numpy as np

from subdiffx.case import Case
from subdiffx.meshing import lay_out, load_domain, wrap_mesh
from subdiffx.runtime import compat

SEALED = {"inflow": 0}
SQUARE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""


def make_case(domain, **tables):
    domain = domain | ({"file": str(domain["file"])} if "file" in domain else {})
    return Case(domain=domain, equation={"alpha": 0.5}, time={"end": 1, "steps": 4}, **tables)


def load(*, refinements=0, check_size=None, comm=MPI.COMM_WORLD, **domain):
    return load_domain(make_case(domain), comm, refinements=refinements, check_size=check_size)


def layout(domain, **tables):
    return lay_out(domain, make_case({"shape": "interval", "cells": 1}, **tables))


@contextmanager
def gmsh_session():
    import gmsh

    gmsh.initialize([], False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def write_msh(path, script, version=4.1, binary=False):
    """Mesh a script with Gmsh, as a user would."""
    geo = path.with_suffix(".geo")
    geo.write_text(script + "\n")
    with gmsh_session() as gmsh:
        gmsh.open(str(geo))
        gmsh.model.mesh.generate(3)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    return path


def write_xdmf(path, points, cells, storage="HDF", **cell_data):
    import meshio

    mesh = meshio.Mesh(np.array(points, dtype=float), cells, cell_data=cell_data)
    meshio.xdmf.write(path, mesh, data_format=storage)
    return path


def measure(domain, cells=slice(None)):
    """Length, area or volume of some cells, by Gauss quadrature."""
    mesh = domain.mesh
    kind = getattr(basix.CellType, mesh.topology.cell_type.name)
    nodes = mesh.geometry.x[compat.cell_nodes(mesh)[cells]]
    degree = 1 if nodes.shape[1] == len(basix.geometry(kind)) else 2
    element = basix.create_element(
        basix.ElementFamily.P, kind, degree, basix.LagrangeVariant.equispaced
    )
    points, weights = basix.make_quadrature(kind, 6)
    tangents = np.einsum("dqn,cnx->cqdx", element.tabulate(1, points)[1:, ..., 0], nodes)
    density = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3)))
    return mesh.comm.allreduce(float((density @ weights).sum()))


def face_vertices(domain, faces):
    """Coordinates indexed [face, vertex, axis]."""
    mesh = domain.mesh
    facets = np.array(basix.topology(getattr(basix.CellType, mesh.topology.cell_type.name))[-2])
    return mesh.geometry.x[compat.cell_nodes(mesh)[faces[:, :1], facets[faces[:, 1]]]]


def face_measure(domain, faces):
    """Count, length or area of flat faces, given as rows or by the name of their group."""
    if isinstance(faces, str):
        faces = domain.exterior[domain.boundaries[faces]]
    v = face_vertices(domain, faces).swapaxes(0, 1)
    if len(v) <= 2:
        sizes = np.linalg.norm(v[1] - v[0], axis=1) if len(v) == 2 else np.ones(len(faces))
    else:
        sizes = np.linalg.norm(np.cross(v[-1] - v[0], v[2] - v[1]), axis=1) / 2
    return domain.mesh.comm.allreduce(float(sizes.sum()))


def assert_exterior_agrees_with_dolfinx(domain):
    np.testing.assert_array_equal(domain.exterior, wrap_mesh(domain.mesh).exterior)


def sizes(domain):
    """The measure of each region and of each boundary."""
    regions = {name: measure(domain, cells) for name, cells in domain.regions.items()}
    return regions | {name: face_measure(domain, name) for name in domain.boundaries}
