"""The cells of this rank, seen from their vertices."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from subdiffx.fem.assembly import Assembler
from subdiffx.fem.space import Space, shape_derivatives
from subdiffx.meshing.cells import reference
from subdiffx.runtime.arrays import Floats, Indices, Mask

# The additive recurrences of the golden ratio and its kin, which fill a cube evenly.
_EVEN_STEPS = {
    d: root ** -np.arange(1.0, d + 1)
    for d, root in enumerate((1.618033988749895, 1.324717957244746, 1.220744084605760), start=1)
}


def even_points(labels: Indices, count: int, dimension: int, *, simplex: bool) -> Floats:
    """In a reference cell, other ones for each label, so that their errors do not add up."""
    numbers = labels[:, None] * count + np.arange(count)
    points: Floats = (0.5 + numbers[..., None] * _EVEN_STEPS[dimension]) % 1
    return np.diff(np.sort(points, axis=2), axis=2, prepend=0) if simplex else points


class Cells:
    """Arrays have a row for each cell, and often a column for each of its vertices."""

    def __init__(self, space: Space, assembler: Assembler) -> None:
        """`space` has an unknown at each node, whereas the assembler's may join them in a bath."""
        self.space, self.assembler, self.comm = space, assembler, space.comm
        self.shape = shape = reference(space.mesh.topology.cell_type.name)
        self.count, self.corners = len(space.cell_dofs), len(shape.vertices)
        self.dofs = space.cell_dofs[:, : self.corners]
        self._simplex = simplex = self.corners == shape.dim + 1
        self.reference_volume = 1 / math.factorial(shape.dim) if simplex else 1.0
        self.reference_side = self.reference_volume * (shape.dim if simplex else 1)
        """A side's area times the height over it, on the reference cell."""
        self.hat_slopes = np.einsum("avv->va", shape.basis(1, shape.vertices)[1:])
        """The reference gradient of each vertex's own linear function, there."""
        self.field_slopes = shape_derivatives(space.element, shape.vertices)[1:]
        self.on_side = np.array([np.isin(range(self.corners), side) for side in shape.facets])
        affine = np.column_stack([np.ones(self.corners), shape.vertices])
        self.inward = np.linalg.lstsq(affine, 1.0 - self.on_side.T, rcond=None)[0][1:].T
        """The reference gradient of what rises from 0 on each side to 1 opposite."""

    @cached_property
    def labels(self) -> Indices:
        """Numbers that do not depend on the ranks."""
        return np.asarray(self.space.mesh.topology.original_cell_index, dtype=np.int64)

    def vertices(self, cells: Indices) -> Floats:
        nodes = self.space.cell_nodes[cells, : self.corners]
        return np.asarray(self.space.mesh.geometry.x[nodes])

    @cached_property
    def sizes(self) -> Floats:
        """The largest extent along an axis, which for a grid is the user's own cell size."""
        sizes = np.zeros(self.count)
        for x in islice(self._coordinates(), self.space.axes):
            np.maximum(sizes, x.max(axis=0) - x.min(axis=0), out=sizes)
        return sizes

    @cached_property
    def volumes(self) -> Floats:
        """Under the measure, by the midpoint rule."""
        shapes = self.shape.basis(1, self.shape.vertices.mean(axis=0, keepdims=True))[:, 0]
        middles, *edges = np.stack([shapes @ x for x in self._coordinates()], axis=1)
        spanned = edges[0] if len(edges) == 1 else np.cross(edges[0], edges[1], axis=0)
        if len(edges) == 3:
            spanned = (spanned * edges[2]).sum(axis=0, keepdims=True)
        weights = self.assembler.measure.weight(middles[0])
        return np.asarray(self.reference_volume * weights * np.linalg.norm(spanned, axis=0))

    def _coordinates(self) -> Iterator[Floats]:
        """For each of x, y and z, a row for each vertex of the cells."""
        nodes = np.ascontiguousarray(self.space.cell_nodes[:, : self.corners].T)
        return (x.copy().take(nodes) for x in self.space.mesh.geometry.x.T)

    def scattered(self, cells: Indices, count: int) -> Floats:
        """Points spread evenly over each cell."""
        points = even_points(self.labels[cells], count, self.shape.dim, simplex=self._simplex)
        return self.assembler.subcells.patches.place(cells, points)

    def frames(self, cells: Indices) -> tuple[Floats, Floats]:
        """At each vertex, the gradients of the reference coordinates as rows, and the stretch."""
        space = self.space
        nodes = space.mesh.geometry.x[space.cell_nodes[cells], : space.axes]
        slopes = shape_derivatives(space.geometry_element, self.shape.vertices)[1:]
        if len(space.cell_nodes.T) == self.shape.dim + 1:
            slopes = slopes[:, :1]
        frames = slopes.swapaxes(0, 1) @ (nodes - nodes[:, :1])[:, None]
        metric = frames @ frames.swapaxes(-1, -2)
        stretch = np.sqrt(np.abs(np.linalg.det(metric)))
        metric[stretch == 0] = np.eye(self.shape.dim)  # a corner that a curved cell flattens
        duals, shape = np.linalg.solve(metric, frames), (len(cells), self.corners)
        return np.broadcast_to(duals, shape + duals.shape[2:]), np.broadcast_to(stretch, shape)

    def summed(self, cells: Indices, values: Floats, at: Indices | None = None) -> Floats:
        """Add up `values` at the vertices of `cells`, and read the sums `at` those of others."""
        dofs = self.dofs[cells]
        sums = self.space.accumulate(dofs, np.broadcast_to(values, dofs.shape).astype(np.float64))
        return np.asarray(self.space.with_ghosts(sums)[dofs if at is None else self.dofs[at]])

    def touching(self, cells: Indices, vertices: Mask | bool = True) -> Mask:
        """For each vertex of each cell, whether it is one of these `vertices` of `cells`."""
        dofs = self.dofs[cells][np.broadcast_to(vertices, (len(cells), self.corners))]
        return np.asarray((self.space.with_ghosts(self.space.accumulate(dofs)) > 0)[self.dofs])
