"""What a mesh must be like to be solved on, whether a file or a caller brings it."""

from subdiffx.meshing.checks.adjacency import check_adjacency, count_sharers
from subdiffx.meshing.checks.embedding import check_outline, drop_constant_axes
from subdiffx.meshing.checks.folds import check_folds, refuse_degenerate
from subdiffx.meshing.checks.seams import check_seams
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.source import Remarks
from subdiffx.runtime.arrays import Indices

__all__ = ["check_mesh", "count_sharers", "drop_constant_axes", "refuse_degenerate"]


def check_mesh(mesh: SerialMesh, remarks: Remarks, geometry_dim: int | None = None) -> Indices:
    """Refuse or warn of each fault, and return how many cells meet at each face.

    `geometry_dim` is the dimension of the shape that was meshed, where that is known.
    """
    refuse_degenerate(mesh.shape, mesh.degree, mesh.points, mesh.cells)
    check_folds(mesh, remarks)
    sharers, twins = check_adjacency(mesh, remarks)
    check_seams(mesh, sharers, remarks)
    check_outline(mesh, sharers, twins, geometry_dim, remarks)
    return sharers
