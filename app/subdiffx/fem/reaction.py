"""The reaction term and its derivative, integrated by quadrature."""

from dataclasses import replace

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import ANYTHING, FINITE, Field
from subdiffx.runtime.arrays import Floats


class Reaction:
    def __init__(self, assembler: Assembler, rate: Field) -> None:
        self._assembler = assembler
        self._rate = rate
        self._slope = tuple(replace(piece, formula=piece.formula.derivative("u")) for piece in rate)

    def force(self, t: float, u: Floats) -> Floats:
        assembler = self._assembler
        # At the start u is the user's; later it is a trial, which Newton's method can reject.
        demand = FINITE if t == 0 else ANYTHING
        rates = assembler.sample(self._rate, t=t, u=assembler.at_points(u), demand=demand)
        return assembler.load(rates)

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        assembler = self._assembler
        slopes = assembler.sample(self._slope, t=t, u=assembler.at_points(u), demand=ANYTHING)
        slopes[~np.isfinite(slopes)] = 0  # as that of sqrt(u) at 0; the line search makes up for it
        assembler.add_mass(matrix, factor * slopes)
