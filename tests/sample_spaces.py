"""Small Lagrange spaces on every kind of mesh, built with DOLFINx alone."""

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, mesh

KINDS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
KINDS += ["curved", "surface", "curve"]


def from_arrays(comm, cell, points, cells, degree=1):
    points, cells = np.array(points, dtype=float), np.array(cells, dtype=np.int64)
    if comm.rank > 0:
        points, cells = points[:0], cells[:0]
    gdim = points.shape[1]
    if dolfinx.__version__.startswith("0.5"):
        element = ufl.VectorElement("Lagrange", ufl.Cell(cell, gdim), degree)
    else:
        element = basix.ufl.element("Lagrange", cell, degree, shape=(gdim,))
    name = "domain" if dolfinx.__version__.startswith("0.5") else "e"
    return mesh.create_mesh(comm, cells, x=points, **{name: ufl.Mesh(element)})


def build_mesh(kind, comm=MPI.COMM_WORLD, n=3):
    """The unit interval, square or cube, or one of three less plain domains."""
    if kind == "interval":
        return mesh.create_unit_interval(comm, n)
    if kind in ("triangle", "quadrilateral"):
        return mesh.create_unit_square(comm, n, n, getattr(mesh.CellType, kind))
    if kind in ("tetrahedron", "hexahedron"):
        return mesh.create_unit_cube(comm, n, n, n, getattr(mesh.CellType, kind))
    if kind == "curved":  # a quarter disc as one second-order triangle
        points = [(0, 0), (1, 0), (0, 1), (0.5**0.5, 0.5**0.5), (0, 0.5), (0.5, 0)]
        return from_arrays(comm, "triangle", points, [range(6)], degree=2)
    if kind == "surface":  # an octahedron
        faces = [(a, b, c) for a in (0, 3) for b in (1, 4) for c in (2, 5)]
        return from_arrays(comm, "triangle", np.vstack([np.eye(3), -np.eye(3)]), faces)
    angle = np.linspace(0, 12, 10 * n + 1)  # a helix
    points = np.column_stack([np.cos(angle), np.sin(angle), angle / 6])
    return from_arrays(comm, "interval", points, [(i, i + 1) for i in range(10 * n)])


def lagrange(domain, degree=1):
    return getattr(fem, "functionspace", fem.FunctionSpace)(domain, ("Lagrange", degree))


def field(points, t=0.0):
    """A field that tells any two nodes apart."""
    x, y, z = np.transpose(points)
    return np.sin(1 + x) + np.pi * y**2 - np.e * z + t


def owned_values(space, t=0.0):
    return field(space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local], t)


def function_of(space, formula=field):
    function = fem.Function(space)
    function.x.array[:] = formula(space.tabulate_dof_coordinates())
    return function


def cells_where(space, condition):
    """The owned cells whose midpoints meet `condition(x, y, z)`."""
    dim = space.mesh.topology.dim
    cells = np.arange(space.mesh.topology.index_map(dim).size_local, dtype=np.int32)
    return cells[condition(*mesh.compute_midpoints(space.mesh, dim, cells).T)]
