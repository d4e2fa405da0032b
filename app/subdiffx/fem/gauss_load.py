"""The load of data in u, in one pass over the cells."""

from typing import NamedTuple

import numpy as np

from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import AXES, Demand, Field, Piece, evaluate
from subdiffx.fem.space import shape_values
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import together

_POINTS = 96_000  # at a time: few enough for the cache, and enough to outweigh the calls


class _Run(NamedTuple):
    """Some cells, with a column for each."""

    piece: Piece
    dofs: Indices
    weights: Floats
    places: dict[str, Floats]


class GaussLoad:
    """What the assembler's `sample` and `load` give where no cell is cut, several times as fast."""

    def __init__(self, assembler: Assembler, data: Field) -> None:
        self._space = space = assembler.space
        self._basis = shape_values(space.element, assembler.measure.points)
        self._runs = [
            self._run(assembler, piece, cells) for piece in data for cells in self._divided(piece)
        ]
        self._dofs = np.concatenate(
            [np.empty(0, np.intp), *(run.dofs for run in self._runs)], axis=None
        )
        self._integrals = np.empty(len(self._dofs))

    def at(self, t: float, u: Floats, demand: Demand) -> Floats:
        space, basis, done = self._space, self._basis, 0
        local = space.with_ghosts(u)
        with together(space.comm), np.errstate(all="ignore"):
            for piece, dofs, weights, places in self._runs:
                variables = {"t": np.asarray(t), "u": basis @ local.take(dofs), **places}
                values = weights * evaluate(piece.key, piece.formula, variables, demand)
                out = self._integrals[done : done + dofs.size].reshape(dofs.shape)
                np.matmul(basis.T, values, out=out)
                done += dofs.size
        return space.accumulate(self._dofs, self._integrals)

    def _divided(self, piece: Piece) -> list[Indices]:
        cells = np.arange(len(self._space.cell_dofs)) if piece.cells is None else piece.cells
        count = _POINTS // len(self._basis)
        return [cells[start : start + count] for start in range(0, len(cells), count)]

    def _run(self, assembler: Assembler, piece: Piece, cells: Indices) -> _Run:
        places = {
            axis: self._space.coordinates(cells, assembler.shapes, AXES.index(axis)).T.copy()
            for axis in piece.formula.variables.intersection(AXES)
        }
        dofs = np.ascontiguousarray(self._space.cell_dofs[cells].T, dtype=np.intp)
        return _Run(piece, dofs, assembler.subcells.measures(cells).T.copy(), places)
