"""What the series measures, as functionals of the nodal values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.data import NOT_NEGATIVE, Field, Piece, reuse_key
from subdiffx.fem.exact import ExactSolution, read_exact
from subdiffx.fem.probes import probe_row
from subdiffx.fem.problem import Problem
from subdiffx.fem.rows import stack_rows
from subdiffx.fem.system import Rows
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import total


@dataclass(frozen=True, eq=False)
class Observables:
    names: tuple[str, ...]
    """Of the mass, the probes and the means."""
    rows: Rows
    """A row for each name, and then for each boundary what flow and transfer carry out."""
    boundaries: tuple[str, ...]
    supplied: Floats
    """For each step and boundary, what its separable data bring in."""
    exchanges: Mapping[int, Callable[[int, Floats], float]]
    """By boundary, what its other data bring in at a step and for a field."""
    exact: ExactSolution | None
    first_row: Mapping[str, float]
    """Columns that at t = 0 describe the initial data, before boundary values take hold."""
    jumps: Mapping[int, Floats]
    """By boundary that has a value, the amount of each order that this brings in at once."""


def observe(case: Case, problem: Problem, times: Floats) -> Observables:
    assembler, boundaries = problem.assembler, problem.boundaries
    space = assembler.space
    weights = _mean_weights(case, problem)
    recipe = (
        (*case.output.probes.items(), *weights.values()),
        (*case.boundary, boundaries.selection, *boundaries.transfers.items()),
        problem.materials.velocity,
    )
    rows = space.remember(
        "rows", reuse_key(recipe), lambda: stack_rows(_rows(case, problem, weights), space.owned)
    )
    supplied = np.zeros((len(times), len(case.boundary)))
    exchanges = {}
    for index, name in enumerate(case.boundary):
        supply = boundaries.supplies.get(name)
        if supply is not None:
            supplied[:, index] = supply.amplitudes @ total(space.comm, supply.vectors.sum(axis=1))
        if name in boundaries.changing or (supply is not None and supply.rest):
            exchanges[index] = partial(_exchanged, problem, name)
    first_row: dict[str, float] = {}
    jumps = np.zeros((len(case.orders), len(case.boundary)))
    if case.boundary and boundaries.values and case.equation.projection == "l2":
        first_row, jumps = _before_values_hold(problem, weights)
    return Observables(
        names=(
            "mass",
            *(f"probe_{name}" for name in case.output.probes),
            *(f"mean_{name}" for name in weights),
        ),
        rows=rows,
        boundaries=tuple(case.boundary),
        supplied=supplied,
        exchanges=exchanges,
        exact=read_exact(case, assembler, times),
        first_row=first_row,
        jumps={i: jumps[:, i] for i, name in enumerate(case.boundary) if name in boundaries.values},
    )


def _rows(case: Case, problem: Problem, weights: Mapping[str, Field]) -> Iterator[Floats]:
    assembler, space = problem.assembler, problem.assembler.space
    yield assembler.mass.times(np.ones(space.owned))
    for name, position in case.output.probes.items():
        yield probe_row(space, name, position, curved=case.domain.shape is None)
    for weight in weights.values():
        load = assembler.load(assembler.sample(weight, demand=NOT_NEGATIVE))
        measure = total(space.comm, load.sum())
        if not measure > 0:
            raise InputError(f"{weight[0].key} selects no part of the domain")
        yield load / measure
    for name in case.boundary:
        yield _carried_out(problem, name)


def _before_values_hold(
    problem: Problem, weights: Mapping[str, Field]
) -> tuple[dict[str, float], Floats]:
    """The integrals of the initial data, and what the projection has changed at each boundary.

    Where data and value disagree, that is a layer one cell thick. Leaving it out of the flux
    and the released amount would make both first order in space.
    """
    assembler, system = problem.assembler, problem.system
    data = assembler.sample(problem.initial_data)

    def integral(density: Floats) -> float:
        return float(total(system.comm, assembler.load(density).sum()))

    first_row = {"mass": integral(data)}
    for name, weight in weights.items():
        values = assembler.sample(weight)
        first_row[f"mean_{name}"] = integral(values * data) / integral(values)
    changes = [
        matrix.times(problem.initial) - assembler.load(assembler.sample(capacity) * data)
        for matrix, capacity in zip(system.operators, problem.materials.capacities, strict=False)
    ]
    return first_row, total(system.comm, [system.tallies @ change for change in changes])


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


def _carried_out(problem: Problem, name: str) -> Floats:
    """The functional that integrates (transfer + velocity . normal) u over a boundary."""
    boundaries, velocity = problem.boundaries, problem.materials.velocity
    if not velocity and name not in boundaries.transfers:
        return np.zeros(problem.assembler.space.owned)
    points = boundaries.quadrature(name)
    rate = np.zeros(points.weights.shape)
    if name in boundaries.transfers:
        rate += boundaries.transfer_values(name)
    for axis, speed in enumerate(velocity):
        rate += points.field_values(speed) * points.normals[..., axis]
    return points.load(rate)


def _exchanged(problem: Problem, name: str, n: int, field: Floats) -> float:
    boundaries = problem.boundaries
    if name in boundaries.changing:
        load = boundaries.changing[name].force(n, field)
    else:
        load = boundaries.supplies[name].rest[0](n)
    return float(total(problem.system.comm, load.sum()))
