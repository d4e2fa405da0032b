"""A whole mesh of one kind of cell on one rank, and how it is made from a file's elements."""

from dataclasses import dataclass, field, replace

import numpy as np

from subdiffx.meshing.cells import Reference, number_sets, reference
from subdiffx.meshing.source import Block, Remarks, Source
from subdiffx.meshing.split import split_into_simplices
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class SerialMesh:
    """Every point is used. A face is numbered cell * (facets per cell) + facet."""

    shape: Reference
    points: Floats
    cells: Indices
    regions: dict[str, Indices] = field(default_factory=dict)
    boundaries: dict[str, Indices] = field(default_factory=dict)
    """Faces, with interior ones seen from one side only."""

    @property
    def degree(self) -> int:
        return 1 if self.cells.shape[1] == len(self.shape.vertices) else 2

    @property
    def vertices(self) -> Indices:
        return self.cells[:, : len(self.shape.vertices)]

    @property
    def faces(self) -> Indices:
        """The vertices of each face."""
        facets = self.shape.facets
        return self.cells[:, facets].reshape(-1, facets.shape[1])


def assemble(source: Source, remarks: Remarks) -> SerialMesh:
    """Keep the elements of the highest dimension, once each, and find the tagged faces."""
    blocks = [block for block in source.blocks if len(block.vertices)]
    dim = max((reference(block.kind).dim for block in blocks), default=0)
    if dim == 0:
        advice = " It has only points: if there are groups, put the lines in one too."
        raise InputError("it holds no cells." + (advice if blocks else ""))
    cells = [block for block in blocks if reference(block.kind).dim == dim]
    faces = [block for block in blocks if reference(block.kind).dim == dim - 1]
    kinds = {block.kind for block in cells}
    if len(kinds) > 1 or kinds & {"prism", "pyramid"}:
        cells, faces = split_into_simplices(source.points, cells, faces, remarks)

    shape = reference(cells[0].kind)
    vertices = np.concatenate([block.vertices for block in cells])
    # MSH 2.2 repeats a cell for each group that it is in.
    labels, firsts = number_sets(vertices)
    kept = np.sort(firsts)
    regions = _groups(cells, np.searchsorted(kept, firsts)[labels])
    mesh = SerialMesh(shape, source.points, vertices[kept], regions)
    boundaries = _find_faces(mesh, faces)
    for name, found in _faces_of_node_sets(mesh, source.node_sets).items():
        is_taken = name in boundaries or name in source.numbers.get(dim - 1, {})
        boundaries[f"nodes:{name}" if is_taken else name] = found
    mesh = replace(mesh, boundaries=boundaries)
    if any(block.curved is not None for block in cells):
        curved = np.concatenate([_second_order_nodes(source.points, block) for block in cells])
        return with_nodes_at(mesh, curved[kept])
    used, renumbered = np.unique(mesh.cells, return_inverse=True)
    return replace(mesh, points=mesh.points[used], cells=renumbered.reshape(mesh.cells.shape))


def second_order_cells(shape: Reference, vertices: Indices) -> Indices:
    """Number the nodes of second-order cells from 0, so that neighbours share them."""
    columns, count = [], 0
    for size in (1, 2, 4, 8):
        if entities := [entity for entity in shape.node_entities if len(entity) == size]:
            labels, firsts = number_sets(vertices[:, entities].reshape(-1, size))
            columns.append(count + labels.reshape(len(vertices), -1))
            count += len(firsts)
    return np.hstack(columns)


def with_nodes_at(mesh: SerialMesh, coordinates: Floats) -> SerialMesh:
    """The second-order mesh whose nodes are at `coordinates[cell, node]`."""
    cells = second_order_cells(mesh.shape, mesh.vertices)
    points = np.empty((cells.max() + 1, coordinates.shape[-1]))
    points[cells] = coordinates
    return replace(mesh, points=points, cells=cells)


def _second_order_nodes(points: Floats, block: Block) -> Floats:
    if block.curved is not None:
        return block.curved
    shape = reference(block.kind)
    return np.asarray(shape.basis(1, shape.nodes(2))[0] @ points[block.vertices])


def _groups(blocks: list[Block], numbers: Indices) -> dict[str, Indices]:
    """Collect by group the `numbers` given to the blocks' elements. Negative ones are left out."""
    parts: dict[str, list[Indices]] = {}
    ends = np.cumsum([len(block.vertices) for block in blocks])
    for block, part in zip(blocks, np.split(numbers, ends)[:-1], strict=True):
        for name in block.groups:
            parts.setdefault(name, []).append(part[part >= 0])
    return {name: np.unique(np.concatenate(arrays)) for name, arrays in parts.items()}


def _faces_of_node_sets(mesh: SerialMesh, node_sets: dict[str, Indices]) -> dict[str, Indices]:
    if not node_sets:
        return {}
    faces = mesh.faces
    labels, firsts = number_sets(faces)
    outer = np.sort(firsts[np.bincount(labels) == 1])
    vertices = faces[outer]
    found = {name: outer[np.isin(vertices, nodes).all(axis=1)] for name, nodes in node_sets.items()}
    return {name: numbers for name, numbers in found.items() if len(numbers)}


def _find_faces(mesh: SerialMesh, blocks: list[Block]) -> dict[str, Indices]:
    faces = mesh.faces
    blocks = [b for b in blocks if b.groups and b.vertices.shape[1] == faces.shape[1]]
    if not blocks:
        return {}
    wanted = np.concatenate([block.vertices for block in blocks])
    candidates = np.flatnonzero(np.isin(faces, wanted).all(axis=1))
    labels, firsts = number_sets(np.concatenate([faces[candidates], wanted]))
    numbers = np.concatenate([candidates, np.full(len(wanted), -1)])
    return _groups(blocks, numbers[firsts[labels[len(candidates) :]]])
