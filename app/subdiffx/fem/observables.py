"""What the series measures, as functionals of the nodal values."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.data import ANYTHING, FINITE, NOT_NEGATIVE, Field, Piece, reuse_key
from subdiffx.fem.exact import ExactSolution, GeneralSolution, read_exact
from subdiffx.fem.outflow import Outflow
from subdiffx.fem.partition import Partition
from subdiffx.fem.probes import probe_row
from subdiffx.fem.problem import Problem
from subdiffx.fem.rows import Rows, stack_rows
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import total


@dataclass(frozen=True, eq=False)
class Observables:
    names: tuple[str, ...]
    """Of the linear functionals: the mass, the probes, the means and the baths."""
    functionals: Rows
    outflow: Outflow
    exact: ExactSolution | None
    first_row: Mapping[str, float]
    """Columns that at t = 0 describe the initial data, before boundary values take hold."""
    layer_jumps: Floats
    """For each order and boundary, the amount that its value brings in at once at t = 0."""

    @cached_property
    def has_released(self) -> bool:
        """With several orders, no single integral of the flux is the amount that has left."""
        return len(self.layer_jumps) == 1

    @cached_property
    def columns(self) -> tuple[str, ...]:
        mass, *others = self.names
        kinds = ("flux", "released") if self.has_released else ("flux",)
        by_boundary = [f"{kind}_{name}" for kind in kinds for name in self.outflow.names]
        error = ["error_l2"] if self.exact else []
        return ("t", mass, "l2_norm", *others, *by_boundary, *error)


@dataclass(frozen=True, eq=False)
class JumpingSolution(GeneralSolution):
    """A known u, where the unknown is u / partition."""

    partition: Partition

    def distance(self, t: float, field: Floats) -> float:
        exact = self.assembler.sample(self.data, t=t, demand=FINITE if t else ANYTHING)
        u = self.partition.on() * self.assembler.at_points(field)
        return math.sqrt(self.assembler.integral((u - exact) ** 2))


def observe(case: Case, problem: Problem, times: Floats) -> Observables:
    space = problem.assembler.space
    weights = _mean_weights(case, problem)
    functionals = space.remember(
        "functionals",
        reuse_key((*case.output.probes.items(), *weights.values(), problem.partition.field)),
        lambda: stack_rows(_rows(case, problem, weights), space.owned),
    )
    outflow = Outflow(tuple(case.boundary), problem)
    first_row: dict[str, float] = {}
    jumps = np.zeros((len(case.orders), len(case.boundary)))
    if outflow.has_value.any() and case.equation.projection == "l2":
        first_row, jumps = _before_values_hold(problem, weights, outflow.shares)
    probes = [f"probe_{name}" for name in case.output.probes]
    baths = [f"bath_{name}" for name in problem.baths]
    names = ("mass", *probes, *(f"mean_{name}" for name in weights), *baths)
    if problem.partition and case.equation.exact is not None:
        data = (Piece("equation.exact", case.formula(case.equation.exact)),)
        exact: ExactSolution | None = JumpingSolution(problem.assembler, data, problem.partition)
    else:
        exact = read_exact(case, problem.assembler, times)
    return Observables(names, functionals, outflow, exact, first_row, jumps)


def _rows(case: Case, problem: Problem, weights: Mapping[str, Field]) -> Iterator[Floats]:
    assembler, space, partition = problem.assembler, problem.assembler.space, problem.partition
    if partition:
        yield assembler.load(partition.on() * np.ones(len(assembler.shapes)))
    else:
        yield assembler.mass.times(np.ones(space.owned))
    for name, position in case.output.probes.items():
        yield probe_row(space, name, position, partition, curved=case.domain.shape is None)
    for weight in weights.values():
        load = assembler.load(assembler.sample(weight, demand=NOT_NEGATIVE))
        measure = total(space.comm, load.sum())
        if not measure > 0:
            raise InputError(f"{weight[0].key} selects no part of the domain")
        if partition:
            load = assembler.load(assembler.sample(partition.times(weight)))
        yield load / measure
    yield from (bath.unit for bath in problem.baths.values())


def _before_values_hold(
    problem: Problem, weights: Mapping[str, Field], shares: Rows
) -> tuple[dict[str, float], Floats]:
    """The integrals of the initial data, and what the projection has changed at each boundary.

    Where data and value disagree, that is a layer one cell thick. Leaving it out of the flux
    and the released amount would make both first order in space.
    """
    assembler, system = problem.assembler, problem.system
    data = assembler.sample(problem.initial_data)

    def integral(density: Floats) -> float:
        return float(total(system.comm, assembler.load(density).sum()))

    def times_data(factor: Field) -> Floats:
        return assembler.sample_product(factor, problem.initial_data, data)

    u = problem.partition.on() * data
    first_row = {"mass": integral(u)} | {f"bath_{n}": b.start for n, b in problem.baths.items()}
    for name, weight in weights.items():
        weighted = problem.partition.on() * times_data(weight)
        first_row[f"mean_{name}"] = integral(weighted) / integral(assembler.sample(weight))
    pairs = zip(problem.body_capacities, problem.materials.capacities, strict=True)
    changes = [
        matrix.times(problem.initial) - assembler.load(times_data(capacity))
        for matrix, capacity in pairs
    ]
    return first_row, total(system.comm, [shares @ change for change in changes])


def _mean_weights(case: Case, problem: Problem) -> dict[str, Field]:
    one = case.formula(1.0)
    chosen = {
        name: case.formula(r.where) for name, r in case.regions.items() if r.where is not None
    }
    weights: dict[str, Field] = {
        name: (Piece(f"regions.{name}", one, chosen.get(name), cells),)
        for name, cells in problem.layout.regions.items()
    }
    for name, weight in case.output.averages.items():
        key = f"output.averages.{name}"
        if name in weights:
            raise InputError(f"{key}: the column mean_{name} already belongs to that region")
        weights[name] = (Piece(key, case.formula(weight)),)
    return weights
