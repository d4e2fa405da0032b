"""Cells or facets as polynomial maps of a reference cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices

_BLOCK = 32  # patches that are screened together
_BULGE = 0.1  # how far, relative to its size, a curved patch is taken to reach beyond its nodes


@dataclass(frozen=True)
class Monomials:
    """A basis of the polynomials of a degree: in each variable on a cube, else in all together."""

    dimension: int
    degree: int
    cube: bool

    @cached_property
    def powers(self) -> Indices:
        every = np.array(list(product(range(self.degree + 1), repeat=self.dimension)))
        return every if self.cube else every[every.sum(axis=1) <= self.degree]

    def __call__(self, points: Floats, along: int | None = None) -> Floats:
        """The values, or the derivatives `along` an axis, in a new last dimension."""
        values = np.empty((len(self.powers), *points.shape[:-1]))
        centred = np.moveaxis(
            points - (0.5 if self.cube else 1 / (self.dimension + 1)), -1, 0
        ).copy()
        rows = {tuple(power): row for row, power in enumerate(self.powers.tolist())}
        values[0] = 1
        for power, row in list(rows.items())[1:]:
            axis = np.flatnonzero(power)[-1]
            lower = rows[tuple(n - (i == axis) for i, n in enumerate(power))]
            np.multiply(values[lower], centred[axis], out=values[row])
        if along is not None:
            lowered = np.maximum(self.powers - np.eye(self.dimension, dtype=int)[along], 0)
            values = values[[rows[tuple(power)] for power in lowered.tolist()]]
            values *= self.powers[:, along].reshape(-1, *[1] * (values.ndim - 1))
        return np.moveaxis(values, 0, -1)


@dataclass(frozen=True, eq=False)
class Patches:
    basis: Monomials
    reference: Floats
    """Where the nodes are on the reference cell."""
    x: Floats
    nodes: Indices
    """Rows of `x` for each patch."""
    weight: Callable[[Floats], Floats | float]
    """The measure's weight, from the first coordinate."""

    @property
    def dimension(self) -> int:
        return self.basis.dimension

    @property
    def affine(self) -> bool:
        return len(self.reference) == self.dimension + 1

    def place(self, rows: Indices, points: Floats) -> Floats:
        """The positions of reference `points`, which have a row for each of the patches `rows`."""
        origins, coefficients = self._coefficients(rows)
        return np.asarray(origins + self.basis(points) @ coefficients)

    def frames(self, rows: Indices, points: Floats) -> Floats:
        """The images of the reference axes, at each point or, if they are alike, at the first."""
        coefficients = self._coefficients(rows)[1]
        points = points[:, :1] if self.affine else points
        return np.stack([self.basis(points, a) @ coefficients for a in range(self.dimension)], -2)

    def density(self, rows: Indices, points: Floats, x: Floats) -> Floats:
        """The measure per reference volume at `points`, whose positions are `x`."""
        frames = self.frames(rows, points)
        if self.dimension == 1:
            stretch = np.linalg.norm(frames[..., 0, :], axis=-1)
        else:
            normals = np.cross(frames[..., 0, :], frames[..., 1, :])
            if self.dimension == 2:
                stretch = np.linalg.norm(normals, axis=-1)
            else:
                stretch = np.abs((normals * frames[..., 2, :]).sum(axis=-1))
        return np.broadcast_to(stretch * self.weight(x[..., 0]), x.shape[:-1])

    def boxes(self, rows: Indices | slice) -> tuple[Floats, Floats]:
        """The lowest and highest corner of a box around each patch."""
        corners = self.x.take(self.nodes[rows].T, axis=0)
        low, high = corners.min(axis=0), corners.max(axis=0)
        margin = _BULGE * (high - low) if self.basis.degree > 1 else 0.0
        return low - margin, high + margin

    def boxes_within(self, rows: Indices, vertices: Floats) -> tuple[Floats, Floats]:
        """The same for simplices within patches, from their reference coordinates."""
        if not self.affine:
            # A multilinear map keeps a reference box within the hull of its corners.
            upper = np.array(list(product((False, True), repeat=self.dimension)))
            vertices = np.where(upper, vertices.max(axis=1)[:, None], vertices.min(axis=1)[:, None])
        corners = self.place(rows, vertices).swapaxes(0, 1).copy()
        low, high = corners.min(axis=0), corners.max(axis=0)
        if self.basis.degree == 1:
            return low, high
        margin = _BULGE * (high - low) * np.ptp(vertices, axis=1).max(axis=1, keepdims=True)
        return low - margin, high + margin

    @cached_property
    def blocks(self) -> tuple[Floats, Floats, Floats]:
        """Boxes around runs of patches, and the greatest extent of a patch in each."""
        ends = np.empty((3, -(-len(self.nodes) // _BLOCK), 3))
        for first in range(0, ends.shape[1], 256):
            low, high = self.boxes(slice(first * _BLOCK, (first + 256) * _BLOCK))
            starts = np.arange(0, len(low), _BLOCK)
            ends[0, first : first + 256] = np.minimum.reduceat(low, starts)
            ends[1, first : first + 256] = np.maximum.reduceat(high, starts)
            ends[2, first : first + 256] = np.maximum.reduceat(high - low, starts)
        return ends[0], ends[1], ends[2]

    def screened(
        self, rows: Indices | None, test: Callable[[Floats, Floats], np.ndarray]
    ) -> Indices:
        """Those of `rows`, or of all, whose box passes a `test` that each box around it passes."""
        blocks = np.flatnonzero(test(*self.blocks[:2]))
        chosen = (blocks[:, None] * _BLOCK + np.arange(_BLOCK)).ravel()
        chosen = chosen[chosen < len(self.nodes)]
        if rows is not None:
            chosen = chosen[np.isin(chosen, rows)]
        return np.asarray(chosen[test(*self.boxes(chosen))])

    @cached_property
    def _interpolation(self) -> Floats:
        return np.asarray(np.linalg.inv(self.basis(self.reference)), dtype=np.float64)

    def _coefficients(self, rows: Indices) -> tuple[Floats, Floats]:
        # Offsets from a node keep a coordinate exact if it is the same on the whole patch.
        nodes = self.x.take(self.nodes[rows], axis=0)
        return nodes[:, :1], self._interpolation @ (nodes - nodes[:, :1])
