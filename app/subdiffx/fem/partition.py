"""Partition coefficients K. The unknown is w = u / K, which is continuous where u jumps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from subdiffx.case import Bounds, Case, Formula
from subdiffx.case.expressions.separate import EVERYWHERE, Box
from subdiffx.case.expressions.tree import call, substitute
from subdiffx.case.formula import Expression
from subdiffx.fem.compilation import compiling
from subdiffx.fem.data import Field, Piece, evaluate, settings
from subdiffx.fem.space import Space, shape_values
from subdiffx.meshing import Layout
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import total


@dataclass(frozen=True)
class Scaled(Formula):
    """factor * formula(u = stretch * w), as a formula in w."""

    formula: Formula
    factor: float
    stretch: float = 1.0

    @property
    def repeatable(self) -> bool:  # type: ignore[override]
        return self.formula.repeatable

    @property
    def variables(self) -> frozenset[str]:
        return self.formula.variables

    @property
    def jumps(self) -> bool:
        return self.formula.jumps

    def evaluate(self, values: Mapping[str, ArrayLike]) -> Floats:
        if "u" in self.variables:
            values = {**values, "u": self.stretch * np.asarray(values["u"])}
        return np.asarray(self.factor * self.formula.evaluate(values))

    def derivative(self, name: str) -> Formula:
        factor = self.factor * (self.stretch if name == "u" else 1)
        return Scaled(self.formula.derivative(name), factor, self.stretch)

    def separate(self, box: Box = EVERYWHERE) -> list[tuple[Formula, Formula]] | None:
        pairs = self.formula.separate(box)
        return None if pairs is None else [(g, replace(self, formula=s)) for g, s in pairs]

    def bounds(self, boxes: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> Bounds | None:
        if "u" in boxes:
            low, high = (self.stretch * np.asarray(end) for end in boxes["u"])
            boxes = {**boxes, "u": (low, high)}
        found = self.formula.bounds(boxes)
        return found and found._replace(low=self.factor * found.low, high=self.factor * found.high)


def _scaled(formula: Formula, factor: float, stretch: float) -> Formula:
    """An expression stays one, so that its jumps and peaks within cells are still found."""
    if not isinstance(formula, Expression):
        return Scaled(formula, factor, stretch)
    return Expression(call("*", factor, substitute(formula.tree, {"u": call("*", stretch, "u")})))


class Partition:
    """K is one number in each region. It is true if some region sets it."""

    def __init__(self, case: Case, layout: Layout, space: Space) -> None:
        self._space = space
        given = settings(case, layout, space, "partition")
        self.field = tuple(setting.piece(case.formula(setting.value)) for setting in given)
        self._numbers = [1.0, *(float(evaluate(p.key, p.formula, {})) for p in self.field)]

    def __bool__(self) -> bool:
        return bool(self.field)

    @cached_property
    def _groups(self) -> Indices:
        """For each cell, which of the numbers is its own."""
        groups = np.zeros(len(self._space.cell_dofs), dtype=np.int32)
        for group, piece in enumerate(self.field, start=1):
            groups[piece.cells] = group
        return groups

    def on(self, cells: Indices | slice = slice(None)) -> Floats:
        """K as a column, with a row for each cell."""
        return np.asarray(np.array(self._numbers)[self._groups[cells], None])

    def times(self, data: Field, power: int = 1) -> Field:
        """K^power times the data, in which u becomes K w."""
        if not self:
            return data
        selection = tuple((piece.key, piece.selection) for piece in self.field)
        pieces = []
        for piece in data:
            cells = np.arange(len(self._groups)) if piece.cells is None else piece.cells
            groups = self._groups[cells]
            counts = total(self._space.comm, np.bincount(groups, minlength=len(self._numbers)))
            for group in np.flatnonzero(counts).tolist():
                formula = _scaled(
                    piece.formula, self._numbers[group] ** power, self._numbers[group]
                )
                chosen = (piece.selection, selection, group)
                pieces.append(Piece(piece.key, formula, chosen, cells[groups == group]))
        return tuple(pieces)

    def interfaces(self, outer: Indices) -> Indices:
        """Both sides of the faces on which K jumps, as rows of (cell, facet of that cell).

        They are known by their nodes. That lets in a few other inner faces, also with both sides.
        """
        space, dofs = self._space, self._space.cell_dofs
        groups = [dofs[self._groups == group] for group in range(len(self._numbers))]
        mixed = np.sum([space.accumulate(group) > 0 for group in groups], axis=0) > 1
        on_side = np.array(space.element.entity_closure_dofs[space.dimension - 1])
        found = (space.with_ghosts(mixed.astype(np.float64)) > 0)[dofs[:, on_side]].all(axis=2)
        found[tuple(outer.T)] = False
        return np.argwhere(found)

    @property
    def function_space(self) -> Any:
        """The discontinuous elements that can show u."""
        space = self._space

        def build() -> Any:
            with compiling(space.comm) as cache:
                return compat.function_space(space.mesh, ("DG", space.degree), cache)

        return space.remember("discontinuous", None, build)

    def function(self, field: Floats) -> fem.Function:
        """u = K w."""
        space, shown = self._space, self.function_space
        shapes = shape_values(space.element, compat.reference_nodes(shown))
        values = self.on() * (space.with_ghosts(field)[space.cell_dofs] @ shapes.T)
        function = fem.Function(shown, name="u")
        function.x.array[compat.cell_dofs(shown)[: len(values)]] = values
        function.x.scatter_forward()
        return function
