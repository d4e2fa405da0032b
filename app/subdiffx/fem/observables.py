"""What the series measures, as functionals of the nodal values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from subdiffx.arrays import Floats
from subdiffx.case import Case
from subdiffx.errors import InputError
from subdiffx.fem.data import NOT_NEGATIVE, Field, Piece
from subdiffx.fem.exact import ExactSolution, read_exact
from subdiffx.fem.probes import probe_row
from subdiffx.fem.problem import Problem
from subdiffx.fem.rows import stack_rows
from subdiffx.fem.system import Rows
from subdiffx.parallel import total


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


def observe(case: Case, problem: Problem, times: Floats) -> Observables:
    assembler, boundaries = problem.assembler, problem.boundaries
    space = assembler.space
    weights = _mean_weights(case, problem)

    def rows() -> Iterator[Floats]:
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

    supplied = np.zeros((len(times), len(case.boundary)))
    exchanges = {}
    for index, name in enumerate(case.boundary):
        supply = boundaries.supplies.get(name)
        if supply is not None:
            supplied[:, index] = supply.amplitudes @ total(space.comm, supply.vectors.sum(axis=1))
        if name in boundaries.changing or (supply is not None and supply.rest):
            exchanges[index] = partial(_exchanged, problem, name)
    return Observables(
        names=(
            "mass",
            *(f"probe_{name}" for name in case.output.probes),
            *(f"mean_{name}" for name in weights),
        ),
        rows=stack_rows(rows(), space.owned),
        boundaries=tuple(case.boundary),
        supplied=supplied,
        exchanges=exchanges,
        exact=read_exact(case, assembler, times),
    )


def _mean_weights(case: Case, problem: Problem) -> dict[str, Field]:
    one = case.formula(1.0)
    weights: dict[str, Field] = {
        name: (Piece(f"regions.{name}", one, cells=cells),)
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
