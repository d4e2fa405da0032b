"""The axis or centre of a body of revolution, which is part of the mesh's edge but no boundary."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from subdiffx.case import Case
from subdiffx.meshing.cells import reference
from subdiffx.meshing.domain import Layout
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Indices, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere

_OF_CELL = 1e-9  # a radius under this part of its cell's width is zero
_OF_MESH = 1e-14  # and so is one that is lost in the rounding of the largest


def on_axis(case: Case, mesh: Mesh, faces: Indices) -> Mask:
    """Which rows of (cell, facet of that cell) lie at radius 0. Collective."""
    if case.domain.symmetry is None:
        return np.zeros(len(faces), dtype=bool)
    cells, sides = faces.T
    corners = reference(mesh.topology.cell_type.name).facets[sides]
    radii = mesh.geometry.x[compat.cell_nodes(mesh)[cells], 0]
    zero = np.maximum(_OF_CELL * np.ptp(radii, axis=1), _OF_MESH * _radii(mesh)[1])
    return np.asarray(np.take_along_axis(radii, corners, axis=1).max(axis=1) <= zero)


def without_axis(case: Case, mesh: Mesh, layout: Layout) -> Layout:
    """Take the axis out of the boundaries, and refuse a mesh that does not suit the symmetry."""
    if case.domain.symmetry is None:
        return layout
    _check_mesh(case.domain.symmetry, mesh)
    kept = {name: faces[~on_axis(case, mesh, faces)] for name, faces in layout.boundaries.items()}
    for name, faces in kept.items():
        if name != "default" and not anywhere(mesh.comm, len(faces)):
            raise InputError(
                f"boundary.{name} lies at x = 0, which with domain.symmetry is inside the body and "
                "takes no condition. Remove the table, or start the domain at a positive radius."
            )
    return replace(layout, boundaries=kept)


def _check_mesh(symmetry: str, mesh: Mesh) -> None:
    dimension, axes = mesh.topology.dim, mesh.geometry.dim
    if dimension != axes or dimension > (1 if symmetry == "spherical" else 2):
        needs = "an interval" if symmetry == "spherical" else "an interval or a flat 2D mesh"
        raise InputError(
            f'domain.symmetry: "{symmetry}" needs {needs}, not a {dimension}D mesh with {axes} axes'
        )
    least, largest = _radii(mesh)
    if least < -_OF_CELL * largest:
        raise InputError(
            f"domain.symmetry: x is the radius and cannot be negative, but the mesh reaches "
            f"x = {least:.6g}. Give only the half with x >= 0."
        )


def _radii(mesh: Mesh) -> tuple[float, float]:
    x = mesh.geometry.x[:, 0]
    ends = np.array([-x.min(initial=np.inf), x.max(initial=-np.inf)])
    mesh.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
    return -float(ends[0]), float(ends[1])
