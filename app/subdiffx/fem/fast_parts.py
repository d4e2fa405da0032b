"""Parts of the body in which diffusion is so fast that its rounding would act as a source."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from subdiffx.algebra.anchors import AnchoredMatrix, Anchors
from subdiffx.algebra.components import components
from subdiffx.algebra.matrix import Matrix
from subdiffx.fem.system import System
from subdiffx.fem.timedependent import TimeDependentVector
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.parallel import Comm, anywhere

MOST_PARTS = 16
UNEVEN = "diffusion that is many orders faster in one part than in another"
_HARMLESS = 1e-9  # leak
_EPSILON = float(np.finfo(float).eps)
_NEXT_LEVEL = 100.0


class FastPart(NamedTuple):
    nodes: Mask
    leak: float
    """The share of its content that rounding may add or take over the run."""


def find_fast_parts(system: System, rates: Sequence[float]) -> list[FastPart]:
    """The leakiest first, and one more than MOST_PARTS at most.

    `rates` has each order's derivative of a change that takes the whole run.
    """
    comm, stiffness = system.comm, system.stiffness
    inertia = np.dot(rates, [capacity.diagonal for capacity in system.capacities])
    noise = _EPSILON * np.abs(stiffness.diagonal) * system.free
    fastest = comm.allreduce((noise / inertia).max(initial=0.0), op=MPI.MAX)
    found: dict[tuple[int, int], FastPart] = {}
    level = _HARMLESS / 30  # a row has several entries
    while _HARMLESS < fastest > level:
        labels, inner = components(stiffness, level / _EPSILON * inertia, system.free)
        names, sums = _sums_by_label(comm, labels, [np.ones(len(labels)), noise, inertia, inner])
        leaks = sums[1] / (sums[2] + np.abs(sums[3]))
        for k in np.argsort(-leaks)[: min(np.count_nonzero(leaks > _HARMLESS), MOST_PARTS + 1)]:
            found[names[k], sums[0, k]] = FastPart(labels == names[k], float(leaks[k]))
        level *= _NEXT_LEVEL
    return sorted(found.values(), key=lambda part: -part.leak)[: MOST_PARTS + 1]


def _sums_by_label(comm: Comm, labels: Indices, values: list[Floats]) -> tuple[Indices, Floats]:
    names, places = np.unique(labels, return_inverse=True)
    sums = np.array([np.bincount(places, each, len(names)) for each in values])
    # A lone node that no other rank shares is no part. Most are such, and need not travel.
    first = comm.exscan(len(labels)) or 0
    foreign = np.concatenate(
        comm.allgather(names[(names < first) | (names >= first + len(labels))])
    )
    kept = (sums[0] > 1) | np.isin(names, foreign)
    all_names, all_sums = zip(*comm.allgather((names[kept], sums[:, kept])), strict=True)
    names, places = np.unique(np.concatenate(all_names), return_inverse=True)
    return names, np.array([np.bincount(places, row, len(names)) for row in np.hstack(all_sums)])


def anchored(system: System, parts: Sequence[FastPart], slow: Matrix) -> System:
    """The same system in the coordinates of `Anchors`. `slow` is its K without diffusion."""
    anchors = _choose_anchors(system, parts)
    mass = AnchoredMatrix(system.mass, system.mass, anchors)
    volumes = system.volumes
    even = not anywhere(system.comm, (anchors.parts != system.free).any())
    return replace(
        system,
        mass=mass,
        capacities=tuple(
            mass if each is system.mass else AnchoredMatrix(each, each, anchors)
            for each in system.capacities
        ),
        stiffness=AnchoredMatrix(system.stiffness, slow, anchors),
        load=_gathered(system.load, anchors),
        volumes=None if volumes is None else anchors.gathered(volumes),
        anchors=anchors,
        obstacles=system.obstacles + (() if even else (UNEVEN,)),
    )


def _choose_anchors(system: System, parts: Sequence[FastPart]) -> Anchors:
    """Each part's stiffest node outside the smaller parts."""
    comm, taken = system.comm, np.zeros(len(system.free), dtype=bool)
    stiffness = system.stiffness.diagonal / system.capacities[0].diagonal
    kept, anchors = [], []
    for part in sorted(parts, key=lambda part: comm.allreduce(int(part.nodes.sum()))):
        candidates = part.nodes & ~taken
        if anywhere(comm, candidates.any()):
            scores = np.where(candidates, np.abs(stiffness), -1.0)
            owner = np.argmax(comm.allgather(scores.max(initial=-1.0)))
            node = scores.argmax() if comm.rank == owner else -1
            kept.append(part.nodes)
            anchors.append(np.arange(len(taken)) == node)
            taken |= part.nodes
    return Anchors(comm, kept, anchors)


def _gathered(load: TimeDependentVector, anchors: Anchors) -> TimeDependentVector:
    def at(part: Callable[[float], Floats], t: float) -> Floats:
        return anchors.gathered(part(t))

    rest = tuple(partial(at, part) for part in load.rest)
    return replace(load, shapes=anchors.gathered(load.shapes), rest=rest)
