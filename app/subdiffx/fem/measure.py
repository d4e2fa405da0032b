"""The measure dx of the domain and ds of its boundary. Every integral takes its own from here."""

import math
from dataclasses import replace
from typing import Any

import ufl

from subdiffx.fem.facets import FacetQuadrature, facet_quadrature
from subdiffx.fem.space import Space
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Indices


class Measure:
    """Rules of degree 2p + 2, whose points lie inside the cells.

    Under a symmetry the integrals are those over the whole body.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        # The default rule on tetrahedra has points on the edges, where data may jump.
        tetrahedra = space.mesh.topology.cell_type.name == "tetrahedron"
        self.rule = "xiao_gimbutas" if tetrahedra else "default"
        self.degree = 2 * space.degree + 2
        self.points, _ = compat.quadrature_rule(space.mesh, self.rule, self.degree)

    def weight(self, x: Any) -> Any:
        """The size of the circle or sphere that a point with this x stands for, or else 1."""
        if self._space.symmetry is None:
            return 1
        return 4 * math.pi * x**2 if self._space.symmetry == "spherical" else 2 * math.pi * x

    def integrate(self, integrand: Any, *, sampled: bool) -> Any:
        """The form of an integral over the cells. A `sampled` integrand is known at `points`."""
        metadata = {"quadrature_rule": self.rule, "quadrature_degree": self.degree}
        weight = self.weight(ufl.SpatialCoordinate(self._space.mesh)[0])
        return weight * integrand * (ufl.dx(metadata=metadata) if sampled else ufl.dx)

    def on_facets(self, facets: Indices) -> FacetQuadrature:
        points = facet_quadrature(self._space, facets, self.degree)
        return replace(points, weights=points.weights * self.weight(points.x[..., 0]))
