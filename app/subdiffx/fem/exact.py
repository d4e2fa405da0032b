"""The distance to a known solution."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import ANYTHING, FINITE, Field, Piece
from subdiffx.fem.projection import project_l2
from subdiffx.fem.signals import split
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class SeparableSolution:
    """A sum of g(t) s(x). By Pythagoras, the error is that to its L2 projection, and the gap."""

    amplitudes: Floats
    projections: Floats
    gaps: Floats
    """At each step, the distance from the solution to its projection."""


@dataclass(frozen=True, eq=False)
class GeneralSolution:
    """Any other, which takes an integral over the mesh at each step."""

    assembler: Assembler
    data: Field
    times: Floats

    def distance(self, n: int, field: Floats) -> float:
        assembler = self.assembler
        # Formulas such as erfc(x / sqrt(t)) need not have a value at the start.
        exact = assembler.sample(self.data, t=self.times[n], demand=FINITE if n else ANYTHING)
        return math.sqrt(assembler.integral((assembler.at_points(field) - exact) ** 2))


ExactSolution: TypeAlias = SeparableSolution | GeneralSolution


def read_exact(case: Case, assembler: Assembler, times: Floats) -> ExactSolution | None:
    if case.equation.exact is None:
        return None
    data = (Piece("equation.exact", case.formula(case.equation.exact)),)
    try:
        terms, rest = split(data, times)
        if not rest:
            return _separable(assembler, terms, len(times))
    except InputError:
        pass  # a factor is not finite; the product may be, or else is reported with its place
    return GeneralSolution(assembler, data, times)


def _separable(
    assembler: Assembler, terms: list[tuple[Floats, Field]], count: int
) -> SeparableSolution:
    length = assembler.space.owned
    shapes = [shape for _, shape in terms]
    projections = [
        project_l2(assembler, shape, np.ones(length, bool), np.zeros(length)) for shape in shapes
    ]

    def missed(index: int) -> Floats:
        return assembler.sample(shapes[index]) - assembler.at_points(projections[index])

    products = np.zeros((len(terms), len(terms)))
    for i in range(len(terms)):
        first = missed(i)
        for j in range(i + 1):
            products[i, j] = products[j, i] = assembler.integral(first * missed(j))
    amplitudes = np.reshape([factor for factor, _ in terms], (len(terms), count)).T
    squares = np.einsum("ni,ij,nj->n", amplitudes, products, amplitudes)
    return SeparableSolution(
        amplitudes, np.reshape(projections, (len(terms), length)), np.sqrt(np.maximum(squares, 0))
    )
