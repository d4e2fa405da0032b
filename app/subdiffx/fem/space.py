"""The Lagrange space on a mesh, and the vectors that belong to it."""

import copy
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from subdiffx.fem.compilation import compiling
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import Comm

T = TypeVar("T")
_ROUNDED_ZERO = 1e-14


class Space:
    """Continuous elements of one degree. Only owned cells are ever looked at.

    An *owned* vector has this rank's unknowns; a *local* one has its ghosts too.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh = mesh
        self.degree = degree
        self.symmetry: str | None = None
        self.comm: Comm = mesh.comm
        self.dimension: int = mesh.topology.dim
        self.axes: int = mesh.geometry.dim
        with compiling(self.comm) as cache:
            self.function_space = compat.function_space(mesh, ("Lagrange", degree), cache)
        self.element = self.function_space.element.basix_element
        self.geometry_element = compat.geometry_element(mesh)
        self.cell_nodes = compat.cell_nodes(mesh)
        self.cell_dofs = compat.cell_dofs(self.function_space)[: len(self.cell_nodes)]
        numbering = self.function_space.dofmap.index_map
        self._share(numbering.size_local, numbering.size_global, numbering.ghosts)
        self._remembered: dict[Hashable, tuple[Hashable, Any]] = {}

    def _share(self, owned: int, unknowns: int, ghosts: Indices) -> None:
        self.owned, self.unknowns = owned, unknowns
        self._local = np.zeros(owned + len(ghosts))
        self._ghosted = PETSc.Vec().createGhostWithArray(
            ghosts.astype(PETSc.IntType), self._local, size=(owned, unknowns), comm=self.comm
        )

    def revolved(self, symmetry: str) -> "Space":
        """The same unknowns on a body of revolution, with nothing remembered."""
        space = copy.copy(self)
        space.symmetry, space._remembered = symmetry, {}
        return space

    def to_owners(self, local: Floats, mode: int = PETSc.InsertMode.ADD) -> Floats:
        """Add up what the ranks have put in their local vectors."""
        self._local[:] = local
        self._ghosted.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
        return self._local[: self.owned].copy()

    def with_ghosts(self, owned: Floats) -> Floats:
        self._local[: self.owned] = owned
        self._ghosted.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        return self._local.copy()

    def accumulate(self, dofs: Indices, values: Floats | None = None) -> Floats:
        """The owned vector of the sums of `values` (or of ones) at local `dofs`."""
        weights = None if values is None else values.ravel()
        sums = np.bincount(dofs.ravel(), weights, len(self._local))
        return self.to_owners(sums.astype(np.float64, copy=False))

    def function(self, owned: Floats) -> fem.Function:
        function = fem.Function(self.function_space, name="u")
        function.x.array[:] = self.with_ghosts(owned)[: len(function.x.array)]
        return function

    def coordinates(self, cells: Indices | slice, shapes: Floats, axis: int) -> Floats:
        """One coordinate of the points where the geometry's shape functions are `shapes`."""
        nodes: Floats = self.mesh.geometry.x[:, axis][self.cell_nodes[cells]]
        if shapes.all():
            return nodes @ shapes.T
        return place(shapes[None], nodes[..., None])[..., 0]

    @cached_property
    def box(self) -> dict[str, tuple[float, float]]:
        """The least and greatest of each coordinate."""
        points = self.mesh.geometry.x
        corners = np.array([-points.min(0, initial=np.inf), points.max(0, initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, corners, op=MPI.MAX)
        return {
            axis: (-low, high) for axis, low, high in zip("xyz", *corners.tolist(), strict=True)
        }

    @property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return max(high - low for low, high in self.box.values())

    @cached_property
    def labels(self) -> Indices:
        """A number for each owned unknown that does not depend on the ranks."""
        per_cell = self.cell_dofs.shape[1]
        cells = np.asarray(self.mesh.topology.original_cell_index)[: len(self.cell_dofs)]
        largest = np.zeros(len(self._local))
        places = per_cell * cells[:, None].astype(np.float64) + np.arange(per_cell)
        np.maximum.at(largest, self.cell_dofs.ravel(), places.ravel())
        return self.to_owners(largest, PETSc.InsertMode.MAX).astype(np.int64)

    def remember(self, slot: Hashable, key: Hashable, build: Callable[[], T]) -> T:
        """Build a thing, unless the last one in its slot had this key. Keys agree on all ranks."""
        if slot not in self._remembered or self._remembered[slot][0] != key:
            self._remembered[slot] = key, build()
        thing: T = self._remembered[slot][1]
        return thing


def shape_values(element: Any, points: Floats) -> Floats:
    """A row of shape function values for each reference point."""
    values = shape_derivatives(element, points)[0]
    return np.where(np.abs(values) < _ROUNDED_ZERO, 0.0, values)


def place(shapes: Floats, nodes: Floats) -> Floats:
    """`shapes @ nodes` for each cell, but a point on the plane x = 1 has exactly that x.

    Otherwise rounding would decide `x <= 1` there, and make sqrt(1 - x) undefined.
    """
    anchors = np.take_along_axis(nodes, shapes.argmax(axis=2)[..., None], axis=1)
    offsets = nodes[:, None] - anchors[:, :, None]
    points: Floats = anchors + (shapes[..., None] * offsets).sum(axis=2)
    return points


def shape_derivatives(element: Any, points: Floats) -> Floats:
    """The values, and then the derivatives along each reference axis."""
    return np.asarray(element.tabulate(1, np.ascontiguousarray(points)))[..., 0]
