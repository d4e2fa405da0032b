"""The reaction term and its derivative, integrated by quadrature."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.case.expressions.separate import Box
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import ANYTHING, AXES, FINITE, Field
from subdiffx.fem.gauss_load import GaussLoad
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import anywhere


class Reaction:
    name = "the reaction"
    can_grow, moves_fronts = True, False

    def __init__(self, assembler: Assembler, rate: Field) -> None:
        self._assembler = assembler
        self._rate = rate
        self._box = assembler.space.box
        self._gauss = GaussLoad(assembler, rate)
        self._slope = tuple(replace(piece, formula=piece.formula.derivative("u")) for piece in rate)

    def force(self, t: float, u: Floats) -> Floats:
        assembler = self._assembler
        # At the start u is the user's; later it is a trial, which Newton's method can reject.
        demand = FINITE if t == 0 else ANYTHING
        if not anywhere(assembler.space.comm, self._cuts_cells(t)):
            return self._gauss.at(t, u, demand)
        rates = assembler.sample(self._rate, t=t, u=assembler.at_points(u), demand=demand)
        return assembler.load(rates)

    def _cuts_cells(self, t: float) -> bool:
        return any(
            len(each.cut) for _, each in self._assembler.subcells.subdivisions(self._rate, t)
        )

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        assembler = self._assembler
        slopes = assembler.sample(self._slope, t=t, u=assembler.at_points(u), demand=ANYTHING)
        slopes[~np.isfinite(slopes)] = 0  # as that of sqrt(u) at 0; the line search makes up for it
        assembler.add_mass(matrix, factor * slopes)

    def fault(self, t: float, u: Floats) -> str | None:
        return None

    def has_pole_between(self, t: float, before: Floats, after: Floats) -> bool:
        """Whether the rate is unbounded somewhere on the straight way between two fields."""
        if not self._may_have_poles:
            return False
        assembler, found = self._assembler, False
        space, ends = assembler.space, [before, after]
        if space.degree > 1:  # its values do not stay between the nodal ones
            ends = [assembler.at_points(u) for u in ends]
        least = min(np.fmin.reduce(u, axis=None, initial=np.inf) for u in ends)
        most = max(np.fmax.reduce(u, axis=None, initial=-np.inf) for u in ends)
        extremes = np.max(space.comm.allgather((-least, most)), axis=0) * (-1, 1)
        if not self._may_be_unbounded({"t": (t, t), "u": tuple(extremes)}):
            return False
        ends = [assembler.at_points(u) for u in (before, after)]
        low, high = np.minimum(*ends), np.maximum(*ends)
        for piece in self._rate:
            cells = slice(None) if piece.cells is None else piece.cells
            box: dict[str, tuple[Any, Any]] = {"t": (t, t), "u": (low[cells], high[cells])}
            for axis in piece.formula.variables.intersection(AXES):
                places = space.coordinates(cells, assembler.shapes, AXES.index(axis))
                box[axis] = places, places
            if low[cells].size and (bounds := piece.formula.bounds(box)):
                found = found or not (np.isfinite(bounds.low) & np.isfinite(bounds.high)).all()
        return anywhere(space.comm, found)

    @cached_property
    def _may_have_poles(self) -> bool:
        return self._may_be_unbounded(dict.fromkeys("tu", (-1e30, 1e30)))

    def _may_be_unbounded(self, box: Box) -> bool:
        ranges = (piece.formula.bounds({**self._box, **box}) for piece in self._rate)
        return any(each and not np.isfinite([each.low, each.high]).all() for each in ranges)
