"""Simplices within reference cells: halving them, and slicing them along a linear function."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices, Mask

_CHILDREN = {
    1: "00 01, 01 11",
    2: "00 01 02, 01 11 12, 02 12 22, 12 02 01",
    # In this order the shapes do not degenerate (J. Bey, Computing 55, 1995).
    3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}
"""Each vertex of each child, as the two vertices that it lies between."""


@dataclass(frozen=True, eq=False)
class Simplices:
    owners: Indices
    """The cell or facet that each is a part of."""
    vertices: Floats
    """For each vertex its reference coordinates, and then the values of any linear functions."""
    volumes: Floats
    """In reference coordinates."""

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Simplices":
        return Simplices(self.owners[rows], self.vertices[rows], self.volumes[rows])

    @property
    def dimension(self) -> int:
        return int(self.vertices.shape[1]) - 1

    def halved(self) -> "Simplices":
        """Each edge is halved, which makes 2, 4 or 8 of each."""
        means = _children(self.dimension)
        count = len(means)
        vertices = (means @ self.vertices[:, None]).reshape(-1, *self.vertices.shape[1:])
        return Simplices(self.owners.repeat(count), vertices, self.volumes.repeat(count) / count)

    def below(self, heights: Floats) -> tuple["Simplices", Indices]:
        """The parts where the linear function with `heights` at the vertices is negative.

        With them comes the row that each was a part of.
        """
        corners = self.dimension + 1
        inside = (heights < 0).sum(axis=1)
        whole = (inside > 0) & (heights <= 0).all(axis=1)
        parts, sources = [self[whole]], [np.flatnonzero(whole)]
        for count in range(1, corners):
            rows = np.flatnonzero((inside == count) & ~whole)
            if not len(rows):
                continue
            order = np.argsort(heights[rows], axis=1)
            start, end = np.moveaxis(order[:, _staircase(count, corners)], -1, 0)
            rows = np.broadcast_to(rows[:, None, None], start.shape)
            near, far = heights[rows, start], heights[rows, end]
            shares = (near / np.where(start == end, -np.inf, near - far))[..., None]
            mix = (1 - shares) * np.eye(corners)[start] + shares * np.eye(corners)[end]
            fractions = np.abs(np.linalg.det(mix))
            kept = fractions > 1e-15
            rows = rows[..., 0][kept]
            vertices = mix[kept] @ self.vertices[rows]
            parts.append(
                Simplices(self.owners[rows], vertices, self.volumes[rows] * fractions[kept])
            )
            sources.append(rows)
        return joined(parts), np.concatenate(sources)


def joined(parts: Sequence[Simplices]) -> Simplices:
    return Simplices(
        np.concatenate([part.owners for part in parts]),
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.volumes for part in parts]),
    )


def fill(owners: Indices, dimension: int, functions: int, *, cube: bool) -> Simplices:
    """Simplices that fill reference cells. The values of the linear `functions` start as NaN."""
    steps = np.vstack([np.zeros(dimension), np.eye(dimension)])
    orders = list(permutations(range(dimension)))
    shapes = np.array([steps.cumsum(axis=0)[:, order] for order in orders] if cube else [steps])
    vertices = np.full((len(owners) * len(shapes), dimension + 1, dimension + functions), np.nan)
    vertices[..., :dimension] = np.tile(shapes, (len(owners), 1, 1))
    return Simplices(owners.repeat(len(shapes)), vertices, np.full(len(vertices), 1 / len(orders)))


@cache
def _children(dimension: int) -> Floats:
    pairs = [
        [list(map(int, v)) for v in child.split()] for child in _CHILDREN[dimension].split(",")
    ]
    return np.asarray(np.eye(dimension + 1)[np.array(pairs)].mean(axis=2))


@cache
def _staircase(inside: int, corners: int) -> Indices:
    """The edges on which the vertices of the parts lie, if the first `inside` vertices are kept.

    The kept part is a product of two simplices, which the monotone paths through a grid divide.
    """
    paths = []
    for downs in combinations(range(corners - 1), inside - 1):
        rows = np.cumsum([0, *(step in downs for step in range(corners - 1))])
        columns = np.arange(corners) - rows
        paths.append(np.column_stack([rows, np.where(columns, inside - 1 + columns, rows)]))
    return np.array(paths)
