"""How much of a round body its flat faces cut off. Refining a mesh does not give it back."""

import math

import numpy as np

from subdiffx.meshing.cells import number_sets
from subdiffx.meshing.checks.adjacency import count_sharers
from subdiffx.meshing.serial import SerialMesh

_BENDS = 1e-4, 0.7  # radians between neighbours: under is straight, and over is a corner


def share_cut_off(mesh: SerialMesh) -> float:
    """Of the volume, where the boundary bends a little from face to face.

    A chord of length w between bends of angle a lacks the area a w^2 / 12.
    """
    dim = mesh.shape.dim
    if mesh.degree > 1 or not 1 < dim == mesh.points.shape[1] == mesh.cells.shape[1] - 1:
        return 0.0
    faces = mesh.faces[count_sharers(mesh) == 1]
    # Each face once for each of its ridges, with the vertex opposite the ridge first.
    turned = np.concatenate([np.roll(faces, k, axis=1) for k in range(dim)])
    labels, _ = number_sets(turned[:, 1:])
    order = np.argsort(labels, kind="stable")
    pairs = order[np.bincount(labels)[labels[order]] == 2].reshape(-1, 2).T
    ridges = mesh.points[turned[pairs[0], 1:]]
    wings, lengths = mesh.points[turned[pairs, 0]] - ridges[:, 0], np.ones(len(ridges))
    if dim == 3:
        lengths = np.linalg.norm(along := ridges[:, 1] - ridges[:, 0], axis=1)
        wings -= along * ((wings * along).sum(axis=2) / lengths**2)[..., None]
    widths = np.linalg.norm(wings, axis=2)
    angles = np.arccos(np.clip(-(wings[0] * wings[1]).sum(axis=1) / widths.prod(axis=0), -1, 1))
    bent = (angles > _BENDS[0]) & (angles < _BENDS[1])
    # A lone bend is a blunt corner between flat sides.
    owners = pairs % len(faces)
    bent &= (np.bincount(owners[:, bent].ravel(), minlength=len(faces))[owners] > 1).all(axis=0)
    corners = mesh.points[mesh.cells]
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / math.factorial(dim)
    return float((lengths * angles * widths.prod(axis=0))[bent].sum() / 12 / volume)
