"""A DOLFINx function as plain arrays, which can be pickled and hold no MPI communicator."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from subdiffx.fem.compilation import compiling
from subdiffx.meshing.cells import reference
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class PackedFunction:
    """A whole mesh, with the values of a Lagrange function cell by cell."""

    kind: str
    geometry_degree: int
    points: Floats
    cells: Indices
    degree: int
    continuous: bool
    values: Floats

    @classmethod
    def of(cls, function: Any) -> "PackedFunction":
        """For a function on one rank.

        Points and cells go back to their original order, so that DOLFINx numbers them alike again.
        """
        space, mesh = function.function_space, function.function_space.mesh
        nodes = compat.cell_nodes(mesh)
        order = np.arange(len(nodes))
        if compat.count_cell_numbers(mesh) == len(nodes):
            order = np.argsort(mesh.topology.original_cell_index)
        point_order = np.argsort(mesh.geometry.input_global_indices)
        element = space.element.basix_element
        return cls(
            mesh.topology.cell_type.name,
            compat.geometry_element(mesh).degree,
            mesh.geometry.x[point_order, : mesh.geometry.dim],
            np.argsort(point_order).astype(np.int32)[nodes[order]],
            element.degree,
            not element.discontinuous,
            function.x.array[compat.cell_dofs(space)[order]],
        )

    def unpack(self) -> Any:
        """The function, on this rank alone."""
        comm, owners = MPI.COMM_SELF, np.zeros(len(self.cells), dtype=np.int32)
        # Only curves and surfaces in a space of more dimensions can branch.
        branches = reference(self.kind).vertices.shape[1] < self.points.shape[1]
        shape = self.kind, self.geometry_degree, self.points, self.cells
        mesh = compat.create_mesh(comm, *shape, owners, branches=branches)
        family = "Lagrange" if self.continuous else "DG"
        with compiling(comm) as cache:
            space = compat.function_space(mesh, (family, self.degree), cache)
        function = fem.Function(space, name="u")
        function.x.array[compat.cell_dofs(space)] = self.values[mesh.topology.original_cell_index]
        return function
