"""The distance to a known solution."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import ANYTHING, FINITE, Field, Piece, sample
from subdiffx.fem.projection import project_density
from subdiffx.fem.timedependent import TimeFactors, split
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class SeparableSolution:
    """A sum of g(t) s(x). By Pythagoras, the error is that to its L2 projection, and the gap."""

    factors: TimeFactors
    projections: Floats
    gaps: Floats
    """The L2 products of what the projections miss of each s(x)."""


@dataclass(frozen=True, eq=False)
class GeneralSolution:
    """Any other, which takes an integral over the mesh at each step."""

    assembler: Assembler
    data: Field

    def distance(self, t: float, field: Floats) -> float:
        assembler = self.assembler
        # Formulas such as erfc(x / sqrt(t)) need not have a value at the start.
        demand = FINITE if t else ANYTHING
        exact = sample(assembler.space, self.data, assembler.shapes, t=t, demand=demand)
        return math.sqrt(assembler.integral((assembler.at_points(field) - exact) ** 2))


ExactSolution: TypeAlias = SeparableSolution | GeneralSolution


def read_exact(case: Case, assembler: Assembler, times: Floats) -> ExactSolution | None:
    if case.equation.exact is None:
        return None
    data = (Piece("equation.exact", case.formula(case.equation.exact)),)
    try:
        factors, shapes, rest = split(data, times, assembler.space)
        if not rest:
            return _separable(assembler, factors, shapes)
    except InputError:
        pass  # a factor is not finite; the product may be, or else is reported with its place
    return GeneralSolution(assembler, data)


def _separable(
    assembler: Assembler, factors: TimeFactors, shapes: tuple[Field, ...]
) -> SeparableSolution:
    length = assembler.space.owned

    def at_points(index: int) -> Floats:
        # A distance needs the values themselves, not a density with their moments.
        return sample(assembler.space, shapes[index], assembler.shapes)

    projections = [project_density(assembler, at_points(i)) for i in range(len(shapes))]

    def missed(index: int) -> Floats:
        return at_points(index) - assembler.at_points(projections[index])

    products = np.zeros((len(shapes), len(shapes)))
    for i in range(len(shapes)):
        first = missed(i)
        for j in range(i + 1):
            products[i, j] = products[j, i] = assembler.integral(first * missed(j))
    return SeparableSolution(factors, np.reshape(projections, (len(shapes), length)), products)
