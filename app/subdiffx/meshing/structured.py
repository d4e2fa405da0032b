"""Intervals, rectangles and boxes. Each rank makes its own share, so nothing is gathered."""

import math
from collections.abc import Sequence

import numpy as np

from subdiffx.meshing.cells import reference
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.ticks import even_ticks
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import Comm

# The simplices of one brick, as DOLFINx cuts it. Bit k of a corner is its step along axis k.
_CUTS = {
    1: ("interval", [[0, 1]]),
    2: ("triangle", [[0, 1, 3], [0, 2, 3]]),
    3: (
        "tetrahedron",
        [[0, 1, 3, 7], [0, 1, 7, 5], [0, 5, 7, 4], [0, 3, 2, 7], [0, 6, 4, 7], [0, 2, 6, 7]],
    ),
}


def structured_domain(
    comm: Comm, bounds: Sequence[Sequence[float]], counts: Sequence[int]
) -> Domain:
    """A grid of simplices, with the sides xmin, xmax, ymin ... as boundary groups."""
    ticks = [even_ticks(low, high, n) for (low, high), n in zip(bounds, counts, strict=True)]
    return grid_domain(comm, ticks)


def grid_domain(comm: Comm, ticks: Sequence[Floats]) -> Domain:
    """The same, with nodes at `ticks` along each axis."""
    kind, cut = _CUTS[len(ticks)]
    counts = [len(axis) - 1 for axis in ticks]
    sizes = [count + 1 for count in counts]
    nodes = _positions(_share(comm, math.prod(sizes)), sizes)
    points = np.column_stack([axis[index] for axis, index in zip(ticks, nodes, strict=True)])

    bricks = _positions(_share(comm, math.prod(counts)), counts)
    strides = np.cumprod([1, *sizes[:-1]])
    steps = (np.array(cut)[..., None] >> np.arange(len(counts))) & 1
    first_nodes = np.column_stack(bricks) @ strides
    cells = (first_nodes[:, None, None] + steps @ strides).reshape(-1, len(counts) + 1)
    owners = np.repeat(_block_owners(bricks, counts, comm.size), len(cut))
    mesh = compat.create_mesh(comm, kind, 1, points, cells, owners)

    original = np.asarray(mesh.topology.original_cell_index)
    sides = _sides(original, counts, steps[:, reference(kind).facets])
    faces = np.concatenate(list(sides.values()))
    order = np.lexsort((faces[:, 1], faces[:, 0]))
    side_of = np.repeat(np.arange(len(sides)), [len(rows) for rows in sides.values()])[order]
    return Domain(
        mesh,
        exterior=faces[order],
        regions={},
        boundaries={name: np.flatnonzero(side_of == number) for number, name in enumerate(sides)},
    )


def _share(comm: Comm, count: int) -> Indices:
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def _positions(numbers: Indices, sizes: Sequence[int]) -> tuple[Indices, ...]:
    """Grid indices along each axis. Numbers run fastest along x."""
    return np.unravel_index(numbers, tuple(sizes), order="F")


def _block_owners(bricks: Sequence[Indices], counts: Sequence[int], ranks: int) -> Indices:
    """Deal out the grid in blocks that are as near to cubes as the rank count allows."""
    parts = [1] * len(counts)
    for factor in _prime_factors(ranks)[::-1]:
        # Ties go to the last axis, along which the cells are already shared.
        longest = max(range(len(counts)), key=lambda axis: (counts[axis] / parts[axis], axis))
        parts[longest] *= factor
    blocks = [i * part // count for i, part, count in zip(bricks, parts, counts, strict=True)]
    return np.asarray(np.ravel_multi_index(tuple(blocks), tuple(parts), order="F"))


def _prime_factors(number: int) -> list[int]:
    smallest = next((factor for factor in range(2, number + 1) if number % factor == 0), None)
    return [] if smallest is None else [smallest, *_prime_factors(number // smallest)]


def _sides(original: Indices, counts: Sequence[int], steps: Indices) -> dict[str, Indices]:
    """The faces on each side. `steps` is indexed [simplex of a brick, facet, vertex, axis]."""
    brick, simplex = np.divmod(original, len(steps))
    sides: dict[str, Indices] = {}
    for axis, index in enumerate(_positions(brick, counts)):
        for step, end in enumerate(("min", "max")):
            cells = np.flatnonzero(index == step * (counts[axis] - 1))
            row, facet = np.nonzero((steps[..., axis] == step).all(axis=2)[simplex[cells]])
            sides["xyz"[axis] + end] = np.column_stack([cells[row], facet]).astype(np.int32)
    return sides
