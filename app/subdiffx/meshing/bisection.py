"""Cutting simplices in two through an edge. The halves inherit the groups, and stay curved.

All cells on an edge rank it alike among their edges, so neighbours cut a shared face alike and
the mesh stays conforming. Always cutting the longest edge keeps the angles bounded
(M. C. Rivara, Int. J. Numer. Meth. Eng. 20, 1984).
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from subdiffx.meshing.serial import SerialMesh, with_nodes_at
from subdiffx.runtime.arrays import Floats, Indices

_SHIFT = 32
_SAME_LENGTH = 30  # leading bits; lengths that differ only by rounding are ranked by number


class Refined(NamedTuple):
    mesh: SerialMesh
    parents: Indices
    """For each cell, the one of the earlier mesh that holds it."""

    def then(self, later: "Refined") -> "Refined":
        return Refined(later.mesh, self.parents[later.parents])

    @classmethod
    def unchanged(cls, mesh: SerialMesh) -> "Refined":
        return cls(mesh, np.arange(len(mesh.cells)))


def bisect(mesh: SerialMesh, counts: Indices) -> Refined:
    """Halve each cell `counts` times, and as many others as conformity takes."""
    if not counts.any():
        return Refined.unchanged(mesh)
    cutter = _Cutter(mesh)
    while True:
        wanted = np.flatnonzero(cutter.depths < counts[cutter.parents])
        cells = np.union1d(wanted, cutter.hanging())
        if not len(cells):
            return cutter.result()
        cutter.split(cells, cutter.longest(cells, only_divided=False))


def cut(mesh: SerialMesh, edges: Indices, fractions: Floats) -> Refined:
    """Put a vertex on each of `edges`, at a fraction of the way from its lower vertex number."""
    cutter = _Cutter(mesh)
    cutter.divide(_key(*edges.T), fractions)
    while len(cells := cutter.hanging()):
        cutter.split(cells, cutter.longest(cells, only_divided=True))
    return cutter.result()


def edges_of(vertices: Indices) -> Indices:
    """Each edge of some simplices once, with its lower vertex number first."""
    return _ends(np.unique(_edge_keys(vertices)))


def diameters(mesh: SerialMesh) -> Floats:
    corners = mesh.points[mesh.vertices]
    pairs = combinations(range(corners.shape[1]), 2)
    lengths = [np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in pairs]
    return np.asarray(np.max(lengths, axis=0))


def _key(one: Indices, other: Indices) -> Indices:
    return np.asarray(np.minimum(one, other).astype(np.int64) << _SHIFT | np.maximum(one, other))


def _ends(keys: Indices) -> Indices:
    return np.stack(np.divmod(keys, 1 << _SHIFT), axis=-1)


def _pairs(corners: int) -> Indices:
    return np.array(list(combinations(range(corners), 2)))


def _edge_keys(vertices: Indices) -> Indices:
    first, second = _pairs(vertices.shape[1]).T
    return _key(vertices[:, first], vertices[:, second])


class _Cutter:
    """A mesh while it is being cut. An edge is *divided* once it has a vertex inside."""

    def __init__(self, mesh: SerialMesh) -> None:
        self._mesh = mesh
        self._points = mesh.points
        self._vertices = mesh.vertices.astype(np.int64)
        count, corners = self._vertices.shape
        self._curved = mesh.points[mesh.cells] if mesh.degree == 2 else None
        # For each face the one of the uncut mesh that it lies on, or -1.
        self._origins = np.arange(count * corners).reshape(count, corners)
        self._opposite = np.argsort([sum(range(corners)) - sum(f) for f in mesh.shape.facets])
        self._keys: Indices = np.empty(0, np.int64)
        self._inner: Indices = np.empty(0, np.int64)
        self._fractions = np.empty(0)
        self.parents = np.arange(count)
        self.depths = np.zeros(count, np.int64)

    def divide(self, keys: Indices, fractions: Floats) -> None:
        low, high = self._points[_ends(keys).T]
        numbers = len(self._points) + np.arange(len(keys))
        self._points = np.concatenate([self._points, low + fractions[:, None] * (high - low)])
        keys = np.concatenate([self._keys, keys])
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._inner = np.concatenate([self._inner, numbers])[order]
        self._fractions = np.concatenate([self._fractions, fractions])[order]

    def hanging(self) -> Indices:
        """The cells that have a divided edge. Edges that no cell has any more are forgotten."""
        touched = np.zeros(len(self._points), np.int8)
        touched[_ends(self._keys)] = 1
        cells = np.flatnonzero(touched[self._vertices].sum(axis=1) > 1)
        rows = self._rows(_edge_keys(self._vertices[cells]))
        kept = np.unique(rows[rows >= 0])
        self._keys, self._inner = self._keys[kept], self._inner[kept]
        self._fractions = self._fractions[kept]
        return np.asarray(cells[(rows >= 0).any(axis=1)])

    def longest(self, cells: Indices, *, only_divided: bool) -> Indices:
        """The longest edge of each cell, as two of its corners."""
        keys = _edge_keys(self._vertices[cells])
        low, high = np.moveaxis(self._points[_ends(keys)], 2, 0)
        ranks = np.linalg.norm(high - low, axis=-1).view(np.int64) >> (52 - _SAME_LENGTH)
        if only_divided:
            ranks[self._rows(keys) < 0] = -1
        best = np.where(ranks == ranks.max(axis=1, keepdims=True), keys, -1).argmax(axis=1)
        return _pairs(self._vertices.shape[1])[best]

    def split(self, cells: Indices, corners: Indices) -> None:
        """One half takes the cell's place, and the other goes to the end."""
        ends = self._vertices[cells[:, None], corners]
        keys = _key(*ends.T)
        fresh = np.unique(keys[self._rows(keys) < 0])
        self.divide(fresh, np.full(len(fresh), 0.5))
        rows = self._rows(keys)
        along = np.where(ends[:, 0] < ends[:, 1], self._fractions[rows], 1 - self._fractions[rows])

        twins = len(self._vertices) + np.arange(len(cells))
        self.depths[cells] += 1
        self._vertices, self._origins, self.parents, self.depths = (
            np.concatenate([table, table[cells]])
            for table in (self._vertices, self._origins, self.parents, self.depths)
        )
        if self._curved is not None:
            self._curved = np.concatenate([self._curved, self._curved[cells]])
        first, second = corners.T
        for halves, kept, moved in ((cells, first, second), (twins, second, first)):
            self._vertices[halves, moved] = self._inner[rows]
            self._origins[halves, self._opposite[kept]] = -1
            if self._curved is not None:
                shape = self._mesh.shape
                start, stop = shape.vertices[first], shape.vertices[second]
                inside = np.tile(shape.vertices, (len(cells), 1, 1))
                inside[np.arange(len(cells)), moved] = start + along[:, None] * (stop - start)
                nodes = shape.basis(1, shape.nodes(2))[0] @ inside
                weights = shape.basis(2, nodes.reshape(-1, shape.dim))[0]
                weights = weights.reshape(len(cells), nodes.shape[1], -1)
                self._curved[halves] = weights @ self._curved[halves]

    def result(self) -> Refined:
        mesh, order = self._mesh, np.argsort(self.parents, kind="stable")
        parents, origins = self.parents[order], self._origins[order].ravel()
        fine = replace(
            mesh,
            points=self._points,
            cells=self._vertices[order],
            regions={k: np.flatnonzero(np.isin(parents, v)) for k, v in mesh.regions.items()},
            boundaries={k: np.flatnonzero(np.isin(origins, v)) for k, v in mesh.boundaries.items()},
        )
        if self._curved is not None:
            fine = with_nodes_at(fine, self._curved[order])
        return Refined(fine, parents)

    def _rows(self, keys: Indices) -> Indices:
        """Where each edge is among the divided ones, or -1."""
        if not len(self._keys):
            return np.full(keys.shape, -1)
        rows = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[rows] == keys, rows, -1)
