"""Boundary conditions as constraints, loads and matrix entries."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Case, Formula
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import NOT_NEGATIVE, Field, Piece
from subdiffx.fem.facets import FacetPoints, FacetQuadrature, facet_nodes
from subdiffx.fem.timedependent import TimeDependentVector, time_dependent_vector
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class ChangingTransfer:
    """transfer(t) * (ambient - u), which changes the matrix from step to step."""

    name: str
    points: FacetQuadrature
    transfer: Formula
    ambient: Formula

    def force(self, t: float, u: Floats) -> Floats:
        ambient = self.points.values(f"boundary.{self.name}.ambient", self.ambient, t)
        return self.points.load(self._transfer(t) * (ambient - self.points.at_points(u)))

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        self.points.add_mass(matrix, -factor * self._transfer(t))

    def _transfer(self, t: float) -> Floats:
        key = f"boundary.{self.name}.transfer"
        return self.points.values(key, self.transfer, t, NOT_NEGATIVE)


class Boundaries:
    """The conditions of a case, by the name of their table.

    A node on several `value` boundaries takes their mean, and gives each its share of the flux.
    """

    def __init__(self, case: Case, layout: Layout, assembler: Assembler, times: Floats) -> None:
        self._space = space = assembler.space
        self._layout = layout
        self._times = times
        self._measure = assembler.measure
        self._quadratures: dict[str, FacetQuadrature] = {}
        conditions = case.conditions
        self.selection = tuple(
            (name, table.kind, None if table.where is None else case.formula(table.where))
            for name, table in conditions.items()
        )
        """What decides which face gets which kind of condition."""
        self.nodes = {
            name: facet_nodes(space, layout.boundaries[name])
            for name, table in conditions.items()
            if table.kind == "value"
        }
        self._facet_counts = np.zeros(space.owned)
        for nodes in self.nodes.values():
            self._facet_counts += space.accumulate(nodes.dofs)
        self.free = self._facet_counts == 0

        self.values: dict[str, Formula] = {}
        self.lifts: dict[str, TimeDependentVector] = {}
        self.supplies: dict[str, TimeDependentVector] = {}
        self.transfers: dict[str, Formula] = {}
        self.changing: dict[str, ChangingTransfer] = {}
        for name, table in conditions.items():
            if table.value is not None:
                self.values[name] = value = case.formula(table.value)
                to_vector = partial(self._nodal_values, self.nodes[name])
                data = (Piece(f"boundary.{name}.value", value),)
                self.lifts[name] = time_dependent_vector(data, times, space, to_vector)
            elif table.inflow is not None:
                self._add_supply(name, "inflow", case.formula(table.inflow), 1.0)
            elif table.transfer is not None:
                ambient = case.formula(0.0 if table.ambient is None else table.ambient)
                self._add_transfer(name, case.formula(table.transfer), ambient)

    def quadrature(self, name: str) -> FacetQuadrature:
        if name not in self._quadratures:
            facets = self._layout.boundaries[name]
            self._quadratures[name] = self._measure.on_facets(facets)
        return self._quadratures[name]

    def transfer_values(self, name: str) -> Floats:
        key = f"boundary.{name}.transfer"
        return self.quadrature(name).values(key, self.transfers[name], demand=NOT_NEGATIVE)

    def share(self, name: str) -> Floats:
        """The part of each constrained row that belongs to this boundary."""
        if name not in self.nodes:
            return np.zeros(self._space.owned)
        return self._space.accumulate(self.nodes[name].dofs) / np.maximum(self._facet_counts, 1)

    def _nodal_values(self, nodes: FacetPoints, data: Field, t: float) -> Floats:
        values = nodes.values(data[0].key, data[0].formula, t)
        return self._space.accumulate(nodes.dofs, values) / np.maximum(self._facet_counts, 1)

    def _add_transfer(self, name: str, transfer: Formula, ambient: Formula) -> None:
        if "t" in transfer.variables:
            points = self.quadrature(name)
            self.changing[name] = ChangingTransfer(name, points, transfer, ambient)
        else:
            self.transfers[name] = transfer
            self._add_supply(name, "ambient", ambient, self.transfer_values(name))

    def _add_supply(self, name: str, key: str, formula: Formula, weight: Floats | float) -> None:
        def to_vector(data: Field, t: float) -> Floats:
            points = self.quadrature(name)
            return points.load(weight * points.values(data[0].key, data[0].formula, t))

        data = (Piece(f"boundary.{name}.{key}", formula),)
        self.supplies[name] = time_dependent_vector(data, self._times, self._space, to_vector)
