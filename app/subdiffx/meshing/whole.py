"""A distributed mesh gathered on rank 0, where it can be refined, and handed out again.

Cells keep their original order, so the result does not depend on the number of ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from subdiffx.meshing.cells import number_sets, reference
from subdiffx.meshing.distribute import join_shares, make_shares
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.serial import SerialMesh, assemble, with_nodes_at
from subdiffx.meshing.source import Block, Remarks, Source
from subdiffx.meshing.split import split_into_simplices
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Indices
from subdiffx.runtime.parallel import Comm, note, on_root, together

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class WholeMesh:
    """Every method is collective."""

    comm: Comm
    serial: SerialMesh | None
    """None on all ranks but 0."""
    naming: dict[str, Any] = field(default_factory=dict)
    """The fields of a `Domain` that refining leaves as they are."""
    origin: Any = None
    """The DOLFINx mesh, which frees `comm` when it goes."""

    @classmethod
    def of(cls, domain: Domain) -> "WholeMesh":
        comm = domain.mesh.comm
        parts = comm.gather(_own_part(domain))
        with together(comm):
            serial = None if parts is None else _joined(domain, parts)
        kept = ("interior_counts", "region_numbers", "boundary_numbers")
        return cls(comm, serial, {name: getattr(domain, name) for name in kept}, domain.mesh)

    def ask(self, question: Callable[[SerialMesh], T]) -> T:
        """The (small) answer of rank 0, on all ranks."""
        return on_root(self.comm, lambda: self.serial and question(self.serial))  # type: ignore[return-value]

    def changed(self, change: Callable[[SerialMesh], SerialMesh]) -> "WholeMesh":
        with together(self.comm):
            serial = None if self.serial is None else change(self.serial)
        return replace(self, serial=serial)

    def as_simplices(self) -> "WholeMesh":
        """Quadrilaterals and hexahedra cannot be refined locally."""
        remarks = Remarks()
        whole = self.changed(lambda mesh: _simplices(mesh, remarks))
        if remarks.notes:
            note(self.comm, "The cells were split into simplices, which can be refined locally.")
        return whole

    def distributed(self) -> Domain:
        shares = None
        with together(self.comm):
            if self.serial is not None:
                labels, _ = number_sets(self.serial.faces)
                shares = make_shares(self.serial, np.bincount(labels)[labels], {}, self.comm.size)
        return replace(join_shares(self.comm, self.comm.scatter(shares)), **self.naming)


def cell_numbers(domain: Domain) -> Indices:
    """The original number of each owned cell."""
    mesh = domain.mesh
    return np.asarray(mesh.topology.original_cell_index)[: len(compat.cell_nodes(mesh))]


def _own_part(domain: Domain) -> dict[str, Any]:
    mesh = domain.mesh
    shape, nodes = reference(mesh.topology.cell_type.name), compat.cell_nodes(mesh)
    numbering = mesh.geometry.index_map()
    everywhere = np.concatenate([np.arange(*numbering.local_range), numbering.ghosts])
    coordinates = mesh.geometry.x[nodes, : mesh.geometry.dim]
    if nodes.shape[1] > len(shape.vertices):
        weights = compat.geometry_element(mesh).tabulate(0, shape.nodes(2))[0, ..., 0]
        coordinates = weights @ coordinates
    numbers = cell_numbers(domain)
    faces = numbers[domain.exterior[:, 0]] * len(shape.facets) + domain.exterior[:, 1]
    return {
        "numbers": numbers,
        "vertices": everywhere.astype(np.int64)[nodes[:, : len(shape.vertices)]],
        "coordinates": coordinates,
        "regions": {name: numbers[cells] for name, cells in domain.regions.items()},
        "boundaries": {name: faces[rows] for name, rows in domain.boundaries.items()},
    }


def _joined(domain: Domain, parts: list[dict[str, Any]]) -> SerialMesh:
    shape = reference(domain.mesh.topology.cell_type.name)
    numbers, vertices, coordinates = (
        np.concatenate([part[key] for part in parts])
        for key in ("numbers", "vertices", "coordinates")
    )
    order = np.argsort(numbers)
    numbers, vertices, coordinates = numbers[order], vertices[order], coordinates[order]
    # Vertices are numbered as they first appear, since DOLFINx numbers them rank by rank.
    _, firsts, inverse = np.unique(vertices.ravel(), return_index=True, return_inverse=True)
    cells: Indices = np.argsort(np.argsort(firsts))[inverse].reshape(vertices.shape)
    points = np.empty((len(firsts), coordinates.shape[-1]))
    points[cells] = coordinates[:, : cells.shape[1]]

    def group(kind: str, name: str, per_cell: int) -> Indices:
        owners, within = np.divmod(np.concatenate([part[kind][name] for part in parts]), per_cell)
        return np.sort(np.searchsorted(numbers, owners) * per_cell + within)

    regions = {name: group("regions", name, 1) for name in domain.regions}
    boundaries = {name: group("boundaries", name, len(shape.facets)) for name in domain.boundaries}
    mesh = SerialMesh(shape, points, cells, regions, boundaries)
    return with_nodes_at(mesh, coordinates) if coordinates.shape[1] > cells.shape[1] else mesh


def _simplices(mesh: SerialMesh, remarks: Remarks) -> SerialMesh:
    shape = mesh.shape
    if len(shape.vertices) == shape.dim + 1:
        return mesh
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    cells = Block(shape.kind, mesh.vertices, (), points[mesh.cells] if mesh.degree == 2 else None)
    regions = [cells.take(rows, (name,)) for name, rows in mesh.regions.items()]
    kind, faces = "interval" if shape.dim == 2 else "quadrilateral", mesh.faces
    sides = [Block(kind, faces[rows], (name,)) for name, rows in mesh.boundaries.items()]
    pieces, sides = split_into_simplices(points, [cells, *regions], sides, remarks)
    split = assemble(Source(points, [*pieces, *sides]), remarks)
    empty = {name: np.empty(0, np.int64) for name in mesh.boundaries}
    points = split.points[:, : mesh.points.shape[1]]
    return replace(split, points=points, boundaries=empty | split.boundaries)
