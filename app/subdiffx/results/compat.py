"""What differs between DOLFINx versions."""

from typing import Any

import numpy as np

from subdiffx.arrays import Floats, Indices


def reference_nodes(space: Any) -> Floats:
    """Where a Lagrange space has its nodes on the reference cell."""
    points = space.element.interpolation_points
    return np.asarray(points() if callable(points) else points)  # a method up to 0.9


def cell_nodes(space: Any) -> Indices:
    """The local node numbers, one row per cell."""
    table = space.dofmap.list
    flat = getattr(table, "array", table)  # an adjacency list in 0.5
    return np.asarray(flat).reshape(-1, space.dofmap.dof_layout.num_dofs)
