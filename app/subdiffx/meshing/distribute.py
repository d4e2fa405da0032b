"""Handing out a mesh that rank 0 holds."""

from dataclasses import dataclass

import numpy as np

from subdiffx.meshing.domain import Domain
from subdiffx.meshing.serial import SerialMesh
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm


@dataclass(frozen=True, eq=False)
class Share:
    """What one rank puts into the mesh, and the groups of the cells that it will own.

    Cells and faces have the numbers of the serial mesh.
    """

    kind: str
    degree: int
    branches: bool
    points: Floats
    cells: Indices
    owners: Indices
    exterior: Indices
    regions: dict[str, Indices]
    boundaries: dict[str, Indices]
    interior_counts: dict[str, int]
    facets_per_cell: int
    numbers: tuple[dict[str, str], dict[str, str]]


def make_shares(
    mesh: SerialMesh, sharers: Indices, numbers: dict[int, dict[str, str]], ranks: int
) -> list[Share]:
    """Cut the mesh up, given how many cells meet at each face."""
    branches = bool(sharers.max() > 2)
    if branches and ranks > 1 and not compat.DISTRIBUTES_BRANCHES:
        raise InputError("it branches, which this version of DOLFINx supports on one rank only.")
    dim, per_cell = mesh.shape.dim, len(mesh.shape.facets)
    owners = np.zeros(len(mesh.cells), dtype=np.int32)
    _bisect(mesh.points[mesh.vertices].mean(axis=1), np.arange(len(owners)), range(ranks), owners)

    def deal(items: Indices, per_cell: int) -> list[Indices]:
        ranks_of = owners[items // per_cell]
        order = np.argsort(ranks_of, kind="stable")
        return np.split(items[order], np.searchsorted(ranks_of[order], np.arange(1, ranks)))

    exterior = deal(np.flatnonzero(sharers == 1), per_cell)
    regions = {name: deal(cells, 1) for name, cells in mesh.regions.items()}
    boundaries = {name: deal(f[sharers[f] == 1], per_cell) for name, f in mesh.boundaries.items()}
    interior = {name: int((sharers[f] > 1).sum()) for name, f in mesh.boundaries.items()}
    pieces = zip(
        *(np.array_split(a, ranks) for a in (mesh.points, mesh.cells, owners)), strict=True
    )
    return [
        Share(
            mesh.shape.kind,
            mesh.degree,
            branches,
            points,
            cells,
            destinations,
            exterior[rank],
            {name: parts[rank] for name, parts in regions.items()},
            {name: parts[rank] for name, parts in boundaries.items()},
            {name: count for name, count in interior.items() if count},
            per_cell,
            (_known(numbers.get(dim, {}), regions), _known(numbers.get(dim - 1, {}), boundaries)),
        )
        for rank, (points, cells, destinations) in enumerate(pieces)
    ]


def join_shares(comm: Comm, share: Share) -> Domain:
    mesh = compat.create_mesh(
        comm,
        share.kind,
        share.degree,
        share.points,
        share.cells,
        share.owners,
        branches=share.branches,
    )
    original = np.asarray(mesh.topology.original_cell_index)
    order = np.argsort(original)

    def local(numbers: Indices, per_cell: int) -> Indices:
        cells, facets = np.divmod(numbers, per_cell)
        return np.sort(order[np.searchsorted(original, cells, sorter=order)] * per_cell + facets)

    per_cell = share.facets_per_cell
    exterior = local(share.exterior, per_cell)
    return Domain(
        mesh,
        np.column_stack(np.divmod(exterior, per_cell)).astype(np.int32),
        {name: local(cells, 1).astype(np.int32) for name, cells in share.regions.items()},
        {name: exterior.searchsorted(local(f, per_cell)) for name, f in share.boundaries.items()},
        share.interior_counts,
        *share.numbers,
    )


def _known(numbers: dict[str, str], groups: dict[str, list[Indices]]) -> dict[str, str]:
    return {number: name for number, name in numbers.items() if name in groups}


def _bisect(midpoints: Floats, cells: Indices, ranks: range, owners: Indices) -> None:
    """Halve the cells across their widest extent until each rank has a part."""
    if len(ranks) == 1 or len(cells) <= 1:
        owners[cells] = ranks[0]
        return
    half = len(ranks) // 2
    cut = len(cells) * half // len(ranks)
    axis = np.ptp(midpoints[cells], axis=0).argmax()
    cells = cells[np.argsort(midpoints[cells, axis], kind="stable")]
    _bisect(midpoints, cells[:cut], ranks[:half], owners)
    _bisect(midpoints, cells[cut:], ranks[half:], owners)
