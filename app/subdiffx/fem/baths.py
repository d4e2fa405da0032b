"""Stirred baths: volume D^alpha c = flux, which is volume (c - ambient) = released."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.solver import LinearSolver
from subdiffx.case import Case
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.bath_space import BathAssembler, BathSpace, nodes_on
from subdiffx.fem.data import evaluate
from subdiffx.fem.space import Space
from subdiffx.fem.system import System
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere, total


@dataclass(frozen=True, eq=False)
class Bath:
    volume: float
    start: float
    unit: Floats
    """The owned vector that picks its value."""


def with_baths(case: Case, layout: Layout, assembler: Assembler) -> Assembler:
    """An assembler whose space has the unknowns of the case's baths."""
    space, tables = assembler.space, case.conditions
    faces = {name: layout.boundaries[name] for name in tables if tables[name].bath is not None}
    for name, each in faces.items():
        if not anywhere(space.comm, len(each)):
            raise InputError(f"boundary.{name}.bath: the other tables leave it no face")
    free = np.ones(space.owned, dtype=bool)
    for name, table in tables.items():
        if table.kind == "value":
            free &= ~nodes_on(space, layout.boundaries[name])
    contact = {name: faces[name] if tables[name].kind == "bath" else None for name in faces}
    return BathAssembler(BathSpace(space, contact, free), assembler, faces)


def read_baths(case: Case, space: Space) -> dict[str, Bath]:
    if not isinstance(space, BathSpace):
        return {}

    def number(name: str, key: str) -> float:
        formula = case.formula(getattr(case.boundary[name], key))
        return float(evaluate(f"boundary.{name}.{key}", formula, {}))

    return {
        name: Bath(number(name, "bath"), number(name, "ambient"), space.unit(name))
        for name in space.entries
    }


def add_volumes(capacity: Matrix, baths: Mapping[str, Bath]) -> Matrix:
    """The capacity matrix of the body and its baths together."""
    matrix = combine([1.0], [capacity])
    diagonal = matrix.mat.getDiagonal()
    diagonal.array[:] += sum(bath.volume * bath.unit for bath in baths.values())
    matrix.mat.setDiagonal(diagonal)
    return matrix


def row_volumes(mass: Matrix, capacity: Matrix, baths: Mapping[str, Bath]) -> Floats:
    """`System.volumes`. However large a bath is, its value weighs no more than the body's."""
    ones = np.ones(len(mass.diagonal))
    body, held = total(mass.comm, [mass.times(ones).sum(), capacity.times(ones).sum()])
    sizes = sum(bath.volume * body / held * bath.unit for bath in baths.values())
    return np.asarray(mass.diagonal + sizes * (1 + sizes / body))


def fill_baths(system: System, capacity: Matrix, baths: Mapping[str, Bath]) -> Floats:
    """The projection of what the baths hold at first, around an empty body with `capacity`."""
    start = np.sum([bath.start * bath.unit for bath in baths.values()], axis=0)
    matrix = combine([1.0], system.capacities)
    matrix.constrain(system.free)
    solver = LinearSolver(matrix, system.traits(symmetric=True, stiffness=1.0))
    change = solver.solve(system.free * capacity.times(start), 1e-13)
    solver.close()
    return np.asarray(start - system.free * change)
