"""The coefficients that decide how thin a layer can be."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.case import Case
from subdiffx.fem.data import ANYTHING, AXES, Field, evaluate, scalar_field, uniform_value
from subdiffx.fem.materials import read_materials
from subdiffx.fem.problem import Problem
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import together
from subdiffx.solving.diagnostics.mesh.cells import Cells

_EARLIEST = 0.6  # what has crossed a surface by time t errs like the transform at s = 0.6 / t
_PAIRS = np.array([0, 0.02, 0.49, 0.51, 0.98, 1])  # shares of a range, for three slopes
_INSET = 0.05  # of the way from a vertex to the middle; data may jump on the faces


class Medium:
    """Those of the unknown, u / partition. Every method is collective."""

    def __init__(self, case: Case, problem: Problem, cells: Cells) -> None:
        self._case, self._cells = case, cells
        space, scaled = cells.space, problem.partition.times
        materials = read_materials(case, problem.layout, space)
        self._materials = materials.each(scaled)
        self.given = materials
        """Those of u."""
        self._reaction = scaled(scalar_field(case, problem.layout, space, "reaction"), 0)
        self.reacts = any("u" in piece.formula.variables for piece in self._reaction)
        self.is_linear = not any(
            "u" in piece.formula.derivative("u").variables for piece in self._reaction
        )
        self.changes = self.reacts or materials.changes
        """Whether the lengths depend on more than the time that has passed."""

    def values(
        self, data: Field, cells: Indices, t: float, u: Floats, *, corners: bool = False
    ) -> Floats:
        """In the middle of each cell, for each column of `u`; or near each of its `corners`."""
        if (value := uniform_value(data)) is not None:
            return np.broadcast_to(value, u.shape)
        values = np.zeros(u.shape)
        with together(self._cells.comm):
            for piece in data:
                mine = np.zeros(self._cells.count, bool)
                mine[slice(None) if piece.cells is None else piece.cells] = True
                rows = np.flatnonzero(mine[cells])
                variables: dict[str, ArrayLike] = {"t": t, "u": u[rows]}
                if piece.formula.variables.intersection(AXES):
                    vertices = self._cells.vertices(cells[rows])
                    x = vertices.mean(axis=1, keepdims=True)
                    x = vertices + _INSET * (x - vertices) if corners else x
                    variables |= {name: x[..., axis] for axis, name in enumerate(AXES)}
                if len(rows):
                    values[rows] = evaluate(piece.key, piece.formula, variables, ANYTHING)
        return np.where(np.isfinite(values), values, 0.0)

    def tensors(self, cells: Indices, t: float, u: Floats) -> Floats:
        """The diffusivity as a matrix near each vertex, where the field is `u`."""
        terms = self._materials.diffusion_terms(self._cells.space.axes)
        parts = [
            self.values(data, cells, t, u, corners=True)[..., None, None] * a for data, a in terms
        ]
        return np.asarray(sum(parts))

    def least_diffusivity(self, cells: Indices, t: float, u: Floats) -> Floats:
        """Along any axis, in each cell, where the field is the column `u`."""
        diagonal = [row[axis] for axis, row in enumerate(self._materials.entries)]
        least = self.values(self._materials.isotropic, cells, t, u)[:, 0]
        if diagonal:
            least = least + np.min([self.values(d, cells, t, u)[:, 0] for d in diagonal], axis=0)
        return np.asarray(np.maximum(least, 1e-150))

    def capacities(self, cells: Indices) -> list[Floats]:
        nothing = np.zeros((len(cells), 1))
        return [self.values(data, cells, 0.0, nothing)[:, 0] for data in self._materials.capacities]

    def storage(self, capacities: Sequence[Floats], age: float) -> Floats:
        """The factor of u that stands for the time derivatives, in a layer of this age."""
        s, terms = _EARLIEST / age, zip(self._case.orders, self._case.temperings, strict=True)
        symbols = [max((s + rate) ** alpha - rate**alpha, 1e-150) for alpha, rate in terms]
        return np.asarray(sum(c * symbol for c, symbol in zip(capacities, symbols, strict=True)))

    def growth(self, cells: Indices, t: float, low: Floats, high: Floats) -> Floats:
        """The reaction's slope between two values of u: the steepest if it rises, else the mean.

        A sink such as -sqrt(u) is infinitely steep at 0, yet makes no thin layer.
        """
        if not self.reacts:
            return np.zeros(len(cells))
        spans = (high - low)[:, None]
        rates = self.values(self._reaction, cells, t, low[:, None] + spans * _PAIRS)
        steepest = ((rates[:, 1::2] - rates[:, ::2]) / (_PAIRS[1] * spans)).max(axis=1)
        mean = (rates[:, -1] - rates[:, 0]) / spans[:, 0]
        return np.where(steepest > 0, steepest, np.minimum(mean, 0))
