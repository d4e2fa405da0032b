"""Integrals on the parts of cut cells or facets."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeGuard

from mpi4py import MPI

import numpy as np

from subdiffx.case.expressions.tree import Node
from subdiffx.case.formula import Expression, Formula
from subdiffx.fem.data import AXES, FINITE, Demand, Field, Piece, evaluate
from subdiffx.fem.subcells.gentleness import is_gentle, span_around
from subdiffx.fem.subcells.levels import Box
from subdiffx.fem.subcells.patches import Monomials, Patches
from subdiffx.fem.subcells.profiles import decompose
from subdiffx.fem.subcells.subdivision import Subdivision, simplex_rule
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import Comm, together

_ENTRIES = 400_000  # of a table of polynomials at points, at a time
_REMEMBERED = 8


@dataclass(frozen=True, eq=False)
class Samples:
    """Quadrature points on parts, a row for each. The parts of a patch follow one another."""

    rows: Indices
    points: Floats
    """In reference coordinates."""
    values: Floats
    weights: Floats

    @property
    def amounts(self) -> Floats:
        return self.values * self.weights

    def sums(self, terms: Floats) -> tuple[Indices, Floats]:
        """The patches, and for each the sum of `terms`, which have a row for each part."""
        starts = np.flatnonzero(np.diff(self.rows, prepend=-1))
        return self.rows[starts], np.add.reduceat(terms, starts)


def may_have_detail(formula: Formula) -> TypeGuard[Expression]:
    """Whether it is more than a low polynomial in space. A Python function cannot be asked."""
    return isinstance(formula, Expression) and bool(decompose(formula.tree).coordinates)


def _where(piece: Piece) -> Hashable:
    return None if piece.cells is None else (piece.key, piece.selection)


class SubcellRule:
    """Completes the Gauss rule of `points` and `weights`, which is exact to degree 2p + 2."""

    def __init__(
        self, comm: Comm, patches: Patches, points: Floats, weights: Floats, degree: int
    ) -> None:
        self.patches = patches
        self.unfinished: set[str] = set()
        """The keys of data that had, on this rank, more detail than could be followed."""
        self._comm, self.points, self.weights, self._degree = comm, points, weights, degree
        self._basis = Monomials(patches.dimension, degree // 2, patches.basis.cube)
        self._boxes: dict[Hashable, Box] = {}
        self._subdivisions: dict[Hashable, Subdivision] = {}

    def subdivisions(self, data: Field, t: float) -> list[tuple[Piece, Subdivision]]:
        """Collective. Python functions cannot be looked into, and have none."""
        found = []
        for piece in data:
            formula = piece.formula
            if may_have_detail(formula) and not self._is_gentle(piece, formula.tree, t):
                subdivision = self._subdivision(piece, formula.tree, t)
                if not subdivision.complete:
                    self.unfinished.add(piece.key)
                found.append((piece, subdivision))
        return found

    def correct(
        self,
        values: Floats,
        data: Field,
        t: float,
        demand: Demand = FINITE,
        u: Floats | None = None,
    ) -> Indices:
        """Give the cut patches `values` with which the Gauss rule finds their true moments.

        Those are the moments up to degree p + 1, and the values may be negative where the data
        are not. `u` is given at the same points. Returns the patches. Collective.
        """
        found = self.subdivisions(data, t)
        if not found:
            return np.empty(0, np.intp)
        with together(self._comm):
            for piece, subdivision in found:
                cut = subdivision.cut
                if not len(cut):
                    continue
                moments = np.zeros((len(cut), len(self._basis.powers)))
                for samples in self.samples(piece, subdivision, t, demand, u):
                    terms = np.einsum("sq,sqm->sm", samples.amounts, self._basis(samples.points))
                    rows, sums = samples.sums(terms)
                    moments[cut.searchsorted(rows)] += sums
                values[cut] = moments @ self._projection / self.measures(cut)
        return np.concatenate([subdivision.cut for _, subdivision in found])

    def keep_positive(self, values: Floats, rows: Indices) -> None:
        """Draw the values of these patches towards their mean, as far as their sign needs."""
        if not len(rows):
            return
        weights = self.measures(rows)
        means = (values[rows] * weights).sum(axis=1, keepdims=True) / weights.sum(1, keepdims=True)
        dips = means - values[rows].min(axis=1, keepdims=True)
        room = 0.999 * np.maximum(means, 0)
        factors = np.divide(room, dips, out=np.ones_like(dips), where=dips > room)
        values[rows] = means + factors * (values[rows] - means)

    def measures(self, rows: Indices) -> Floats:
        """The weights of the Gauss rule on these patches."""
        points = np.broadcast_to(self.points, (len(rows), *self.points.shape))
        x = self.patches.place(rows, points)
        return self.weights * self.patches.density(rows, points, x)

    def samples(
        self, piece: Piece, subdivision: Subdivision, t: float, demand: Demand, u: Floats | None
    ) -> Iterator[Samples]:
        """The data on the parts, some at a time. Only this rank sees an error."""
        dimension = self.patches.dimension
        mix, weights = simplex_rule(dimension, max(self._degree, 5))
        count = _ENTRIES // (len(mix) * len(self._basis.powers)) + 1
        for start in range(0, len(subdivision.parts), count):
            parts = subdivision.parts[start : start + count]
            mixed = mix @ parts.vertices
            points = mixed[..., :dimension]
            x = self.patches.place(parts.owners, points)
            variables = {"t": np.asarray(t), **{a: x[..., i] for i, a in enumerate(AXES)}}
            if u is not None:
                polynomials = u[parts.owners] @ self._projection.T
                variables["u"] = np.einsum("sqm,sm->sq", self._basis(points), polynomials)
            values = np.broadcast_to(subdivision.values(mixed, variables), x.shape[:2]).copy()
            # A slice strays a little from a curved jump, maybe to where its branch is undefined.
            if (odd := ~(np.isfinite(values) & demand.holds(values))).any():
                there = {name: v[odd] if v.ndim else v for name, v in variables.items()}
                values[odd] = evaluate(piece.key, piece.formula, there, demand)
            density = self.patches.density(parts.owners, points, x)
            yield Samples(parts.owners, points, values, density * weights * parts.volumes[:, None])

    @cached_property
    def _projection(self) -> Floats:
        """From values at the Gauss points to the coefficients of the closest polynomial."""
        roots = np.sqrt(self.weights)
        return np.asarray(np.linalg.pinv(self._basis(self.points) * roots[:, None]) * roots)

    def _subdivision(self, piece: Piece, tree: Node, t: float) -> Subdivision:
        key = (tree, _where(piece), t if decompose(tree).moves else None)
        if key in self._subdivisions:
            self._subdivisions[key] = self._subdivisions.pop(key)
        else:
            box = {**self._box(piece), "t": (t, t)}
            if len(self._subdivisions) == _REMEMBERED:
                del self._subdivisions[next(iter(self._subdivisions))]
            self._subdivisions[key] = Subdivision(self.patches, piece.cells, tree, box)
        return self._subdivisions[key]

    def _is_gentle(self, piece: Piece, tree: Node, t: float) -> bool:
        moves = decompose(tree).moves
        if not moves and (tree, _where(piece), None) in self._subdivisions:
            return False
        ends = (
            *self._box(piece).values(),
            span_around(t) if "t" in piece.formula.variables else (t, t),
        )
        return is_gentle(tree, ends, self._largest)

    @cached_property
    def _largest(self) -> tuple[float, ...]:
        """The greatest extent of a patch of any rank, along each axis."""
        sizes = self.patches.blocks[2].max(axis=0, initial=0.0)
        self._comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return tuple(sizes.tolist())

    def _box(self, piece: Piece) -> Box:
        """Around the patches of all ranks, so that the levels do not depend on the partition."""
        where, rows = _where(piece), piece.cells
        if where not in self._boxes:
            low, high = self.patches.blocks[:2] if rows is None else self.patches.boxes(rows)
            ends = np.array([-low.min(0, initial=np.inf), high.max(0, initial=-np.inf)])
            self._comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
            ends[np.isinf(ends)] = 0
            self._boxes[where] = {a: (-ends[0, i], ends[1, i]) for i, a in enumerate(AXES)}
        return self._boxes[where]
