"""Elements in VTK's node order, which most formats follow, and the groups that label them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from subdiffx.meshing.cells import reference
from subdiffx.meshing.source import STRAIGHTENED, Block, Remarks, Source
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError

_NOT_GROUPS = ("gmsh:geometrical", "gmsh:dim_tags", "gmsh:bounding_entities")
_MOST_GROUPS = 1000
# The nodes in VTK's order, each written as the Basix vertices that it is the centre of.
_NODES = {
    "point": "0",
    "interval": "0 1 01",
    "triangle": "0 1 2 01 12 02",
    "quadrilateral": "0 1 3 2 01 13 23 02 0123",
    "tetrahedron": "0 1 2 3 01 12 02 03 13 23",
    "pyramid": "0 1 3 2 4",
    "prism": "0 1 2 3 4 5",
    "hexahedron": "0 1 3 2 4 5 7 6 01 13 23 02 45 57 67 46 04 15 37 26 "
    "0246 1357 0145 2367 0123 4567 01234567",
}


@dataclass(frozen=True, eq=False)
class Elements:
    """The elements of one type in a grid, and their rows in its cell data."""

    kind: str
    nodes: Indices
    rows: Indices

    def to_block(self, points: Floats, remarks: Remarks) -> Block:
        if self.nodes.size and not 0 <= self.nodes.min() <= self.nodes.max() < len(points):
            raise InputError("its elements refer to nodes that it does not hold.")
        shape = reference(self.kind)
        labels = _NODES[self.kind].split()[: self.nodes.shape[1]]
        if self.nodes.shape[1] > len(labels):
            remarks.notes.append(STRAIGHTENED)
            labels = labels[: len(shape.vertices)]
        if len(labels) < len(shape.vertices):
            raise InputError(f"it has {self.kind} elements with only {len(labels)} nodes.")
        columns = dict(zip(labels, self.nodes.T, strict=False))
        vertices = np.column_stack([columns[label] for label in sorted(columns) if len(label) == 1])
        if len(columns) == vertices.shape[1]:
            return Block(self.kind, vertices)

        def centre(entity: list[int]) -> Floats:
            if (label := "".join(map(str, sorted(entity)))) in columns:
                return np.asarray(points[columns[label]])
            # A node that a serendipity cell lacks: the value there of its shape functions.
            edges = [centre(edge) for edge in shape.entities[1] if set(edge) <= set(entity)]
            corners = points[vertices[:, entity]].sum(axis=1)
            return np.asarray(np.sum(edges, axis=0) * 2 / len(entity) - corners / 4)

        curved = np.stack([centre(entity) for entity in shape.node_entities], axis=1)
        return Block(self.kind, vertices, curved=curved)


@dataclass(frozen=True, eq=False)
class Labelled:
    """Elements, and under each attribute's name a value for each of them."""

    block: Block
    attributes: dict[str, Floats]


def group_by_attributes(
    points: Floats, parts: list[Labelled], names: Mapping[tuple[int, int], str] | None = None
) -> Source:
    """Make a group of each value of the attributes that hold whole numbers.

    `names` are by (dimension, value). With several attributes, a group is ATTRIBUTE:VALUE.
    """
    source = Source(points, [])
    for dim in range(4):
        here = [part for part in parts if reference(part.block.kind).dim == dim]
        values_of = _tag_values(here)
        for part in here:
            source.blocks.append(part.block)
            for attribute in [name for name in part.attributes if name in values_of]:
                prefix = f"{attribute}:" if len(values_of) > 1 else ""
                for value, rows in runs(part.attributes[attribute].astype(np.int64)):
                    number = f"{prefix}{value}"
                    name = (names or {}).get((dim, value), number)
                    if name != number:
                        source.numbers.setdefault(dim, {})[number] = name
                    elif prefix and sum(value in held for held in values_of.values()) == 1:
                        source.numbers.setdefault(dim, {})[str(value)] = name
                    source.blocks.append(part.block.take(rows, (name,)))
    return source


def _tag_values(parts: list[Labelled]) -> dict[str, set[float]]:
    """The values of each attribute that holds a modest number of whole numbers."""
    found: dict[str, set[float]] = {}
    unfit = set(_NOT_GROUPS)
    for part in parts:
        for name, values in part.attributes.items():
            distinct = np.unique(values)
            is_whole = np.isfinite(distinct).all() and np.all(distinct == np.round(distinct))
            if len(distinct) > _MOST_GROUPS or not is_whole:
                unfit.add(name)
            else:
                found.setdefault(name, set()).update(distinct.tolist())
    fit = {name: values for name, values in found.items() if name not in unfit}
    return {"gmsh:physical": fit["gmsh:physical"]} if "gmsh:physical" in fit else fit


def runs(values: Indices) -> Iterator[tuple[int, Indices]]:
    """Each distinct value, and the rows that hold it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts)[1:], strict=True)


def sides(block: Block, rows: Indices, side: str, name: str) -> Block:
    """A group of one side of some elements. `side` lists its vertices as VTK numbers them."""
    order = [int(label) for label in _NODES[block.kind].split() if len(label) == 1]
    kind = ("point", "interval", "triangle", "quadrilateral")[len(side) - 1]
    around = side[:2] + side[:1:-1] if len(side) == 4 else side
    return Block(kind, block.vertices[rows][:, [order[int(v)] for v in around]], (name,))
