"""Points on boundary facets, and integrals over them.

DOLFINx has no quadrature element on facets, so boundary data are integrated here, with
Basix's rules and shape functions.
"""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np
from petsc4py import PETSc

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Formula
from subdiffx.fem.data import AXES, FINITE, NOT_NEGATIVE, Demand, Field, Piece, evaluate
from subdiffx.fem.space import Space, place, shape_derivatives, shape_values
from subdiffx.fem.subcells.patches import Monomials, Patches
from subdiffx.fem.subcells.rule import SubcellRule
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import together


@dataclass(frozen=True, eq=False)
class FacetPoints:
    """Equally many points on each of some facets; arrays have a row for each facet."""

    space: Space
    cells: Indices
    dofs: Indices
    x: Floats

    def values(self, key: str, formula: Formula, t: float = 0.0, demand: Demand = FINITE) -> Floats:
        return self.sample_on(slice(None), key, formula, t, demand)

    def sample_on(
        self, rows: Indices | slice, key: str, formula: Formula, t: float, demand: Demand
    ) -> Floats:
        x = self.x[rows]
        values = np.zeros(x.shape[:2])
        with together(self.space.comm):
            if len(x):
                variables = {name: x[..., axis] for axis, name in enumerate(AXES)}
                values[:] = evaluate(key, formula, {**variables, "t": t}, demand)
        return values

    def field_values(self, data: Field) -> Floats:
        """Values of data that are given by region, as seen from inside."""
        values = np.zeros(self.x.shape[:2])
        for piece in data:
            inside = piece.cells is None or np.isin(self.cells, piece.cells)
            rows = np.flatnonzero(np.broadcast_to(inside, self.cells.shape))
            values[rows] = self.sample_on(rows, piece.key, piece.formula, 0.0, FINITE)
        return values


@dataclass(frozen=True, eq=False)
class FacetQuadrature(FacetPoints):
    """Quadrature points. `dofs` are those of each facet's cell."""

    basis: Floats
    weights: Floats
    normals: Floats
    sides: Indices
    degree: int

    def values(self, key: str, formula: Formula, t: float = 0.0, demand: Demand = FINITE) -> Floats:
        """On a facet that the data cut, these are values with the true moments."""
        values = super().values(key, formula, t, demand)
        if self.space.dimension > 1:
            cut = self.subcells.correct(values, (Piece(key, formula),), t, demand)
            if demand is NOT_NEGATIVE:
                self.subcells.keep_positive(values, cut)
        return values

    @property
    def unfinished(self) -> set[str]:
        return self.subcells.unfinished if "subcells" in vars(self) else set()

    @cached_property
    def subcells(self) -> SubcellRule:
        space, element = self.space, self.space.geometry_element
        cube = space.mesh.topology.cell_type.name == "hexahedron"
        basis = Monomials(space.dimension - 1, element.degree, cube)
        reference = basis.powers / basis.degree
        on_sides = _on_sides(space, reference)[0]
        shapes = np.array([shape_values(element, side) for side in on_sides])[self.sides]
        x = place(shapes, space.mesh.geometry.x[space.cell_nodes[self.cells]]).reshape(-1, 3)
        nodes = np.arange(len(x)).reshape(-1, len(reference))
        # Only the shape of the weight matters, and a body with facets turns about an axis.
        patches = Patches(basis, reference, x, nodes, lambda x: x if space.symmetry else 1.0)
        points, weights = compat.quadrature_rule(space.mesh, "default", self.degree, facet=True)
        return SubcellRule(space.comm, patches, points, weights, self.degree)

    def load(self, density: Floats) -> Floats:
        local = np.einsum("fq,fqi->fi", density * self.weights, self.basis)
        return self.space.accumulate(self.dofs, local)

    def at_points(self, u: Floats) -> Floats:
        local = self.space.with_ghosts(u)[self.dofs]
        return np.asarray(np.einsum("fqi,fi->fq", self.basis, local))

    def add_mass(self, matrix: Matrix, density: Floats) -> None:
        blocks = np.einsum("fq,fqi,fqj->fij", density * self.weights, self.basis, self.basis)
        if len(blocks):
            dofs = self.dofs.astype(PETSc.IntType)
            entries = blocks.reshape(len(blocks), -1)
            matrix.mat.setValuesLocalRCV(dofs, dofs, entries, PETSc.InsertMode.ADD)
        matrix.mat.assemble()


def facet_nodes(space: Space, facets: Indices) -> FacetPoints:
    """The nodes of the space on `facets`, given as rows of (cell, facet of that cell)."""
    cells, sides = facets.T
    on_side = np.array(space.element.entity_closure_dofs[space.dimension - 1])
    shapes = shape_values(space.geometry_element, compat.reference_nodes(space.function_space))
    x = place(shapes[on_side][sides], space.mesh.geometry.x[space.cell_nodes[cells]])
    return FacetPoints(space, cells, space.cell_dofs[cells[:, None], on_side[sides]], x)


def facet_quadrature(space: Space, facets: Indices, degree: int) -> FacetQuadrature:
    cells, sides = facets.T
    points, tangents, outward, weights = _reference_facets(space, degree)
    shapes = np.array([shape_values(space.geometry_element, side) for side in points])
    slopes = np.array([shape_derivatives(space.geometry_element, side)[1:] for side in points])
    nodes = space.mesh.geometry.x[space.cell_nodes[cells]]
    # Rows are the images of the reference axes; the shift keeps digits far from the origin.
    frames = np.einsum("faqn,fnx->fqax", slopes[sides], nodes - nodes[:, :1])
    edges = tangents[sides][:, None] @ frames
    areas = np.sqrt(np.linalg.det(edges @ edges.swapaxes(-1, -2)))
    # The gradient of a function that is constant on the facet is normal to it.
    inverse_metric = np.linalg.inv(frames @ frames.swapaxes(-1, -2))
    normals = np.einsum("fa,fqab,fqbx->fqx", outward[sides], inverse_metric, frames)
    return FacetQuadrature(
        space,
        cells,
        space.cell_dofs[cells],
        x=place(shapes[sides], nodes),
        basis=np.array([shape_values(space.element, side) for side in points])[sides],
        weights=areas * weights,
        normals=normals / np.linalg.norm(normals, axis=-1, keepdims=True),
        sides=sides,
        degree=degree,
    )


def _reference_facets(space: Space, degree: int) -> tuple[Floats, Floats, Floats, Floats]:
    """For each side of the reference cell its points, edges and outward normal; the weights."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    if space.dimension > 1:
        points, weights = compat.quadrature_rule(space.mesh, "default", degree, facet=True)
    return *_on_sides(space, points), weights


def _on_sides(space: Space, points: Floats) -> tuple[Floats, Floats, Floats]:
    kind, dimension = space.element.cell_type, space.dimension
    vertices = np.asarray(basix.geometry(kind))
    corners = vertices[np.array(basix.topology(kind)[dimension - 1])]
    tangents = corners[:, 1:dimension] - corners[:, :1]
    away = corners.mean(axis=1) - vertices.mean(axis=0)
    along = [
        side.T @ np.linalg.solve(side @ side.T, side @ direction)
        for side, direction in zip(tangents, away, strict=True)
    ]
    return corners[:, :1] + points @ tangents, tangents, away - along
