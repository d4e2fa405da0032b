"""A mesh in a few numbers, which do not depend on how it is distributed."""

import hashlib
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from subdiffx.meshing.cells import reference
from subdiffx.meshing.domain import Domain
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total


@dataclass(frozen=True)
class Description:
    cell_type: str
    dimension: int
    cells: int
    vertices: int
    bounding_box: tuple[tuple[float, float], ...]
    """One (low, high) for each axis of the space that the mesh lies in."""
    smallest_cell: float
    """Cells are measured by the largest distance between two of their vertices."""
    largest_cell: float
    regions: dict[str, int]
    """Cell counts."""
    boundaries: dict[str, int]
    """Face counts, interior ones included."""


def describe(domain: Domain) -> Description:
    mesh, topology = domain.mesh, domain.mesh.topology
    columns = [*mesh.geometry.x.T[: mesh.geometry.dim], _diameters(mesh)]
    local = [(column.min(initial=np.inf), column.max(initial=-np.inf)) for column in columns]
    lows, highs = np.transpose(mesh.comm.allgather(local))
    *box, sizes = zip(lows.min(axis=1).tolist(), highs.max(axis=1).tolist(), strict=True)
    regions, boundaries = (
        dict(zip(groups, map(int, total(mesh.comm, list(map(len, groups.values())))), strict=True))
        for groups in (domain.regions, domain.boundaries)
    )
    return Description(
        cell_type=topology.cell_type.name,
        dimension=topology.dim,
        cells=topology.index_map(topology.dim).size_global,
        vertices=topology.index_map(0).size_global,
        bounding_box=tuple(box),
        smallest_cell=sizes[0],
        largest_cell=sizes[1],
        regions=regions,
        boundaries={k: count + domain.interior_counts.get(k, 0) for k, count in boundaries.items()},
    )


def _diameters(mesh: Mesh) -> Floats:
    vertices = compat.cell_nodes(mesh).T[: len(reference(mesh.topology.cell_type.name).vertices)]
    axes = [axis.take(vertices) for axis in mesh.geometry.x.T[: mesh.geometry.dim]]
    squares = np.zeros(vertices.shape[1])
    for one, other in combinations(range(len(vertices)), 2):
        np.maximum(squares, sum((axis[one] - axis[other]) ** 2 for axis in axes), out=squares)
    return np.sqrt(squares)


def fingerprint(domain: Domain) -> str:
    """A hash of the cells, their numbers and coordinates, and the groups.

    Each cell is hashed alone and the hashes are added, so their distribution does not matter.
    """
    mesh = domain.mesh
    points = np.zeros(len(mesh.geometry.x), dtype=np.uint64)
    for axis in mesh.geometry.x.T:
        points = _mix(points + (axis + 0.0).view(np.uint64))  # Adding zero turns -0.0 into 0.0.
    nodes = compat.cell_nodes(mesh)
    cells = np.asarray(mesh.topology.original_cell_index)[: len(nodes)].astype(np.uint64)
    for column in nodes.T:
        cells = _mix(cells + points[column])
    faces = _mix(cells[domain.exterior[:, 0]] + domain.exterior[:, 1].astype(np.uint64))
    parts = [cells, *(cells[domain.regions[name]] for name in sorted(domain.regions))]
    parts += [faces[domain.boundaries[name]] for name in sorted(domain.boundaries)]
    sums = np.sum(mesh.comm.allgather(np.array([part.sum() for part in parts])), axis=0)
    names = (mesh.topology.cell_type.name, sorted(domain.regions), sorted(domain.boundaries))
    numbers = (sorted(domain.region_numbers.items()), sorted(domain.boundary_numbers.items()))
    return hashlib.sha256(repr((names, numbers, sums.tolist())).encode()).hexdigest()[:32]


def _mix(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Spread each bit over the whole word, with the constants of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
