"""Boundary conditions as constraints, loads and matrix entries."""

from collections.abc import Hashable
from functools import partial

import numpy as np
from petsc4py import PETSc

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Case, Datum, Formula
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.bath_space import BathSpace
from subdiffx.fem.boundary_values import with_true_integral
from subdiffx.fem.data import NOT_NEGATIVE, Field, Piece
from subdiffx.fem.facets import FacetQuadrature, facet_nodes
from subdiffx.fem.partition import Partition
from subdiffx.fem.subcells.rule import may_have_detail
from subdiffx.fem.timedependent import TimeDependentVector, time_dependent_vector
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats


def face_selection(case: Case) -> tuple[Hashable, ...]:
    """What decides which face gets which kind of condition."""
    return tuple(
        (
            name,
            table.kind,
            table.bath is None,
            None if table.where is None else case.formula(table.where),
        )
        for name, table in case.conditions.items()
    )


class Boundaries:
    """The conditions of a case, by the name of their table.

    A node on several `value` boundaries takes their mean, and gives each its share of the flux.
    """

    def __init__(
        self, case: Case, layout: Layout, assembler: Assembler, partition: Partition, times: Floats
    ) -> None:
        self._space = space = assembler.space
        self._layout = layout
        self._partition = partition
        self._times = times
        self._measure = assembler.measure
        self._quadratures: dict[str, FacetQuadrature] = {}
        conditions = case.conditions
        self.selection = face_selection(case)
        self.nodes = {
            name: facet_nodes(space, layout.boundaries[name])
            for name, table in conditions.items()
            if table.kind == "value"
        }
        self._facet_counts = np.zeros(space.owned)
        for nodes in self.nodes.values():
            self._facet_counts += space.accumulate(nodes.dofs)
        self.free = self._facet_counts == 0

        self.films = [n for n, c in conditions.items() if c.kind == "transfer" and c.bath]
        """The boundaries that exchange with a bath through a transfer."""
        self.closed = [n for n, c in conditions.items() if c.kind == "total_inflow" or c.bath]
        """Those whose condition counts what the flow carries."""
        self.values: dict[str, Formula] = {}
        self.lifts: dict[str, TimeDependentVector] = {}
        self.supplies: dict[str, TimeDependentVector] = {}
        self.transfers: dict[str, Formula] = {}
        self.ambients: dict[str, Formula] = {}
        self.changing: dict[str, Piece] = {}
        """The inflows in u, and the transfers in t or u, which no constant matrix can hold."""
        for name, table in conditions.items():
            if table.ambient is not None:
                self.ambients[name] = case.formula(table.ambient)
            datum: Datum = getattr(table, table.kind)
            given = Piece(f"boundary.{name}.{table.kind}", case.formula(datum))
            if table.kind == "value":
                self.values[name] = given.formula
                to_vector = partial(self._nodal_values, name)
                self.lifts[name] = time_dependent_vector((given,), times, space, to_vector)
            elif given.formula.variables & ({"t", "u"} if table.kind == "transfer" else {"u"}):
                self.changing[name] = given
            elif table.kind == "transfer":
                self._add_transfer(name, given.formula)
            elif table.kind != "bath":
                self._add_supply(name, given, 1.0)

    def quadrature(self, name: str) -> FacetQuadrature:
        if name not in self._quadratures:
            facets = self._layout.boundaries[name]
            self._quadratures[name] = self._measure.on_facets(facets)
        return self._quadratures[name]

    @property
    def unfinished(self) -> set[str]:
        """The keys whose detail could not be followed on this rank's facets."""
        return set().union(*(each.unfinished for each in self._quadratures.values()))

    def difference(self, name: str) -> FacetQuadrature:
        """The points of a boundary, with the shape functions of what drives its transfer."""
        if name in self.films and isinstance(self._space, BathSpace):
            return self._space.across(name, self.quadrature(name))
        return self.quadrature(name)

    def receiver(self, name: str) -> FacetQuadrature:
        """The points of a closed boundary, with the shape functions that get what flows out."""
        if name in self.films and isinstance(self._space, BathSpace):
            return self._space.bath_side(name, self.quadrature(name))
        return self.quadrature(name)

    def transfer_values(self, name: str) -> Floats:
        key = f"boundary.{name}.transfer"
        return self.quadrature(name).values(key, self.transfers[name], demand=NOT_NEGATIVE)

    def share(self, name: str) -> Floats:
        """The part of each constrained row, or of each bath's, that belongs to this boundary."""
        if isinstance(self._space, BathSpace) and name in self._space.entries:
            return self._space.unit(name)
        if name not in self.nodes:
            return np.zeros(self._space.owned)
        return self._space.accumulate(self.nodes[name].dofs) / np.maximum(self._facet_counts, 1)

    def _nodal_values(self, name: str, data: Field, t: float) -> Floats:
        nodes, piece = self.nodes[name], data[0]
        values = nodes.values(piece.key, piece.formula, t)
        if self._space.dimension > 1 and may_have_detail(piece.formula):
            values = with_true_integral(values, nodes, self.quadrature(name), piece, t)
        values = values / self._partition.on(nodes.cells)
        return self._space.accumulate(nodes.dofs, values) / np.maximum(self._facet_counts, 1)

    def _add_transfer(self, name: str, transfer: Formula) -> None:
        self.transfers[name] = transfer
        if name not in self.films:
            ambient = Piece(f"boundary.{name}.ambient", self.ambients[name])
            self._add_supply(name, ambient, self.transfer_values(name))

    def _add_supply(self, name: str, given: Piece, weight: Floats | float) -> None:
        def to_vector(data: Field, t: float) -> Floats:
            points = self.quadrature(name)
            return points.load(weight * points.values(data[0].key, data[0].formula, t))

        self.supplies[name] = time_dependent_vector((given,), self._times, self._space, to_vector)


def add_products(
    matrix: Matrix, density: Floats, tests: FacetQuadrature, trials: FacetQuadrature
) -> None:
    """Add the integrals of density * test * trial, for two sets of functions on the same points."""
    blocks = np.einsum("fq,fqi,fqj->fij", density * tests.weights, tests.basis, trials.basis)
    if len(blocks):
        rows, columns = (each.dofs.astype(PETSc.IntType) for each in (tests, trials))
        entries = blocks.reshape(len(blocks), -1)
        matrix.mat.setValuesLocalRCV(rows, columns, entries, PETSc.InsertMode.ADD)
    matrix.mat.assemble()
