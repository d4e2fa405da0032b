"""Sorts out the coefficients that change with t or u, which no constant matrix can hold."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.admissible import DataRange
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.boundary import Boundaries
from subdiffx.fem.data import Field
from subdiffx.fem.exchange import Inflow, Transfer
from subdiffx.fem.flow import Barrier
from subdiffx.fem.materials import Materials, warn_of_fast_flow
from subdiffx.fem.partition import Partition
from subdiffx.fem.system import ImplicitTerm
from subdiffx.fem.transport import ChangingDiffusion, ChangingFlow
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total


@dataclass(frozen=True, eq=False)
class Changes:
    steady: Materials
    """What is left for the constant matrices."""
    diffusion: ChangingDiffusion | None
    flow: ChangingFlow | None
    exchanges: Mapping[str, Inflow]
    """By boundary."""

    @property
    def terms(self) -> list[ImplicitTerm]:
        return [term for term in (self.diffusion, self.flow, *self.exchanges.values()) if term]


def find_changes(
    case: Case,
    assembler: Assembler,
    given: Materials,
    boundaries: Boundaries,
    partition: Partition,
    barriers: list[Barrier],
    initial: Field,
    times: Floats,
) -> Changes:
    """`initial` is that of u / partition, and `times` are a few after the start."""
    if not (given.changes or boundaries.changing):
        return Changes(given, None, None, {})
    moments = times.tolist()
    data = DataRange.of(
        assembler.space, [assembler.sample(initial), *_outside(boundaries, moments)]
    )
    exchanges = {
        name: Transfer(name, boundaries, partition, data)
        if name in boundaries.ambients
        else Inflow(name, boundaries, partition)
        for name in boundaries.changing
    }
    steady, changing = given.split()
    diffusion = flow = None
    if changing.isotropic or changing.entries:
        crossing = _crossing_diffusivity(case, assembler, given)
        diffusion = ChangingDiffusion(assembler, changing, partition, data, moments, crossing)
        baseline = case.formula(diffusion.baseline)
        pieces = tuple(replace(piece, formula=baseline) for piece in diffusion.pieces)
        steady = replace(steady, isotropic=steady.isotropic + pieces)
    if changing.velocity:
        flow = ChangingFlow(assembler, changing.each(partition.times).velocity, barriers)
    if given.velocity and given.changes:
        values = [partition.on() * end for end in (data.low, data.high)]
        warn_of_fast_flow(given, assembler.space, moments, values)
    return Changes(steady, diffusion, flow, exchanges)


def _outside(boundaries: Boundaries, times: list[float]) -> Iterator[Floats]:
    """The values that the boundaries draw the unknown towards."""
    for t in times:
        if boundaries.lifts:
            yield np.sum([lift.at(t) for lift in boundaries.lifts.values()], 0)[~boundaries.free]
        for name, ambient in boundaries.ambients.items():
            yield boundaries.quadrature(name).values(f"boundary.{name}.ambient", ambient, t)


def _crossing_diffusivity(case: Case, assembler: Assembler, materials: Materials) -> float:
    """capacity extent^2 / end^alpha, summed over the orders."""
    samples = [assembler.sample(capacity) for capacity in materials.capacities]
    *sums, count = total(assembler.space.comm, [*map(np.sum, samples), samples[0].size])
    rate = np.dot(sums, case.time.end ** -np.array(case.orders)) / count
    return float(rate * assembler.space.extent**2)
