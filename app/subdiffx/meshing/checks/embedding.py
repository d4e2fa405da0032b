"""The space that a mesh lies in, and whether it is only the outline of what was meant."""

from dataclasses import replace

import numpy as np

from subdiffx.meshing.checks.folds import ROUNDING, refuse_non_finite
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.source import Remarks
from subdiffx.runtime.arrays import Floats, Indices

_SHARP = np.radians(55)
# What is missing from the outline of each dimension, and Gmsh's name for a group of it.
_INSIDES = {1: ("surface", "Physical Surface"), 2: ("volume", "Physical Volume")}


def drop_constant_axes(mesh: SerialMesh, remarks: Remarks) -> SerialMesh:
    """Drop z, and then y, if the whole mesh shares it. No axis is ever renamed."""
    refuse_non_finite(mesh.points)
    extents = np.ptp(mesh.points, axis=0)
    noise = 1e-10 * extents.max() + ROUNDING * np.abs(mesh.points).max(axis=0)
    gdim = len(extents)
    while gdim > mesh.shape.dim and extents[gdim - 1] <= noise[gdim - 1]:
        gdim -= 1
        if abs(level := mesh.points[0, gdim]) > noise[gdim]:
            axis = "xyz"[gdim]
            remarks.notes.append(f"it lies at {axis} = {level:g}, so {axis} was dropped.")
    if gdim > mesh.shape.dim:
        kind = "curve" if mesh.shape.dim == 1 else "surface"
        remarks.notes.append(f"it is a {kind} in {gdim}D, and u diffuses along it.")
    return replace(mesh, points=mesh.points[:, :gdim])


def check_outline(
    mesh: SerialMesh, sharers: Indices, twins: Indices, geometry_dim: int | None, remarks: Remarks
) -> None:
    """Warn of a curve or surface that is probably the boundary of a domain that was left out.

    A smooth ring or shell is a domain in its own right, unless the file has groups: a mesher may
    then have saved those alone. Such a file is suspect even if it is open, when it has corners.
    """
    dim = mesh.shape.dim
    if dim == mesh.points.shape[1]:
        return
    closed, cornered = sharers.min() > 1, _has_corners(mesh, sharers, twins)
    may_be_partial = geometry_dim is None and bool(mesh.regions) and not mesh.boundaries
    if (geometry_dim or 0) > dim:
        finding = "its geometry has volumes, but only surfaces are meshed"
    elif (closed and cornered) or (may_be_partial and (closed or cornered)):
        finding = f"it seems to hold only the boundary of a {_INSIDES[dim][0]}"
    else:
        return
    inside, group = _INSIDES[dim]
    remarks.warnings.append(
        f"{finding}, so u diffuses along that and not inside. If you meant the {inside}, mesh it "
        f"and put it in a group ({group}): where there are groups, Gmsh saves only their elements."
    )


def _has_corners(mesh: SerialMesh, sharers: Indices, twins: Indices) -> bool:
    """Whether two cells that share a face meet at a sharp angle."""
    faces = np.flatnonzero((sharers == 2) & (twins != np.arange(len(twins))))
    corners = mesh.points[mesh.faces[faces]]
    centres = mesh.points[mesh.vertices].mean(axis=1)

    def inward(faces: Indices) -> Floats:
        direction = centres[faces // len(mesh.shape.facets)] - corners[:, 0]
        if mesh.shape.dim == 2:
            edge = _unit(corners[:, 1] - corners[:, 0])
            direction -= edge * (direction * edge).sum(axis=1, keepdims=True)
        return _unit(direction)

    return bool(((inward(faces) * inward(twins[faces])).sum(axis=1) > -np.cos(_SHARP)).any())


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
