"""Reference cells, numbered as Basix numbers them."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import numpy as np

from subdiffx.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Reference:
    """One kind of cell. Its entities are lists of vertex numbers, grouped by dimension."""

    kind: str
    vertices: Floats
    entities: list[list[list[int]]]

    @property
    def dim(self) -> int:
        return len(self.entities) - 1

    @property
    def facets(self) -> Indices:
        return np.array(self.entities[-2])

    @property
    def node_entities(self) -> list[list[int]]:
        """The entity that each node of a second-order cell is the centre of."""
        return [e for d, group in enumerate(self.entities) for e in group if len(e) == 2**d]

    def nodes(self, degree: int) -> Floats:
        return np.asarray(self._element(degree).points)

    def basis(self, degree: int, points: Floats) -> Floats:
        """Shape functions, then each of their derivatives, indexed [derivative, point, node]."""
        table = self._element(degree).tabulate(1, np.ascontiguousarray(points))
        return np.asarray(table[..., 0])

    def _element(self, degree: int) -> Any:
        cell = getattr(basix.CellType, self.kind)
        return basix.create_element(
            basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced
        )


@cache
def reference(kind: str) -> Reference:
    cell = getattr(basix.CellType, kind)
    return Reference(kind, np.asarray(basix.geometry(cell)), basix.topology(cell))


def number_sets(rows: Indices) -> tuple[Indices, Indices]:
    """Give equal labels to rows that hold the same numbers. Also find each label's first row."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    rows = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(is_new) - 1
    return labels, order[is_new]
