"""A geometry made of the triangles of an STL file."""

from typing import Any

import gmsh
import numpy as np

_CREASE = np.radians(40)


def import_facets(
    points: Any, triangles: Any, patches: Any, bodies: list[list[list[int]]], remesh: bool
) -> None:
    """Make a geometry of triangles. Each patch becomes a group, numbered from 1.

    A body is a list of shells, the outer one first, and a shell is a list of patches.
    """
    model, mesh = gmsh.model, gmsh.model.mesh
    for patch in np.unique(patches).tolist():
        model.addDiscreteEntity(2, patch + 1)
        if patch == 0:
            mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
        rows = np.flatnonzero(patches == patch)
        mesh.addElementsByType(patch + 1, 2, rows + 1, triangles[rows].ravel() + 1)
    if remesh:
        mesh.createTopology()  # The borders of the patches stay borders.
        mesh.classifySurfaces(_CREASE, True, True, np.pi - _CREASE)
        mesh.createGeometry()
    surfaces: dict[int, list[int]] = {}
    centres = points[triangles].mean(axis=1)
    for _, surface in model.getEntities(2):
        if len(own := mesh.getBarycenters(2, surface, False, True)):
            nearest = np.linalg.norm(centres - own[:3], axis=1).argmin()
            surfaces.setdefault(int(patches[nearest]), []).append(surface)
    for body in bodies:
        shells = [[tag for patch in shell for tag in surfaces[patch]] for shell in body]
        model.geo.addVolume([model.geo.addSurfaceLoop(shell) for shell in shells])
    model.geo.synchronize()
    for patch, tags in surfaces.items():
        model.addPhysicalGroup(2, tags, patch + 1)
    for _, volume in model.getEntities(3):
        model.addPhysicalGroup(3, [volume], volume)
