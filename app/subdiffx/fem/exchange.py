"""The boundary conditions that take Newton's method: an inflow in u, a transfer in t or u."""

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Formula
from subdiffx.fem.admissible import DataRange, Faults, spell_place, worst
from subdiffx.fem.boundary import Boundaries, add_products
from subdiffx.fem.data import ANYTHING, AXES, evaluate
from subdiffx.fem.partition import Partition
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.parallel import together


class Inflow:
    """inflow(x, t, u)."""

    moves_fronts = False

    def __init__(self, boundary: str, boundaries: Boundaries, partition: Partition) -> None:
        given = boundaries.changing[boundary]
        self.name, self._formula = given.key, given.formula
        self.can_grow = "u" in given.formula.variables and boundary not in boundaries.films
        self._slope = given.formula.derivative("u")
        self._points = boundaries.quadrature(boundary)
        self._partition = partition.on(self._points.cells)
        self._faults = Faults(self._points.space.comm)

    def force(self, t: float, u: Floats) -> Floats:
        w = self._points.at_points(u)
        values = self._at(self._formula, t, w)
        if self._fails(t, w, values, ~np.isfinite(values), "finite"):
            return np.full(len(u), np.nan)
        return self._points.load(values)

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        self._points.add_mass(matrix, factor * self._slopes(t, self._points.at_points(u)))

    def fault(self, t: float, u: Floats) -> str | None:
        self.force(t, u)
        return self._faults.at(t)

    def _at(self, formula: Formula, t: float, w: Floats) -> Floats:
        variables = dict(zip(AXES, np.moveaxis(self._points.x, 2, 0), strict=True))
        values = np.zeros(w.shape)
        with together(self._points.space.comm):
            if len(w):
                u = self._partition * w
                values[:] = evaluate(self.name, formula, {**variables, "t": t, "u": u}, ANYTHING)
        return values

    def _slopes(self, t: float, w: Floats) -> Floats:
        slopes = self._partition * self._at(self._slope, t, w)
        return np.where(np.isfinite(slopes), slopes, 0.0)  # as that of sqrt(u) at 0

    def _fails(self, t: float, w: Floats, values: Floats, wrong: Mask, wording: str) -> bool:
        cause = None
        if wrong.any():
            at = worst(wrong, values)
            x, u = self._points.x[at][: self._points.space.axes], (self._partition * w)[at]
            place = spell_place(x.tolist(), t, u)
            cause = f"{self.name} must be {wording}, but is {values[at]:.6g} {place}"
        return self._faults.found(t, cause, trial="u" in self._formula.variables)


class Transfer(Inflow):
    """The inflow transfer(x, t, u) (ambient - w), where a bath's value may stand for ambient."""

    def __init__(
        self, boundary: str, boundaries: Boundaries, partition: Partition, data: DataRange
    ) -> None:
        super().__init__(boundary, boundaries, partition)
        self._data = data
        self._difference = boundaries.difference(boundary)
        self._ambient_key = f"boundary.{boundary}.ambient"
        self._ambient = None if boundary in boundaries.films else boundaries.ambients[boundary]

    def force(self, t: float, u: Floats) -> Floats:
        w = self._points.at_points(u)
        values = self._at(self._formula, t, w)
        unusable, wrong = self._data.judge(u, w, values, lambda w: self._at(self._formula, t, w))
        if self._fails(t, w, values, wrong, "finite and not negative"):
            return np.full(len(u), np.nan)
        return self._difference.load(np.where(unusable, 0.0, values) * self._gap(t, u))

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        w = self._points.at_points(u)
        values = self._at(self._formula, t, w)
        self._difference.add_mass(matrix, -factor * np.fmax(values, 0))
        if "u" in self._formula.variables:
            slopes = (values >= 0) * self._slopes(t, w) * self._gap(t, u)
            add_products(matrix, factor * slopes, self._difference, self._points)

    def _gap(self, t: float, u: Floats) -> Floats:
        gap = -self._difference.at_points(u)
        if self._ambient is None:
            return gap
        return gap + self._points.values(self._ambient_key, self._ambient, t)
