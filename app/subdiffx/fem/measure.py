"""The measure dx of the domain and ds of its boundary. Every integral takes its own from here."""

from typing import Any

import ufl

from subdiffx.fem.facets import FacetQuadrature, facet_quadrature
from subdiffx.fem.space import Space
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Indices


class Measure:
    """Rules of degree 2p + 2, whose points lie inside the cells."""

    def __init__(self, space: Space) -> None:
        self._space = space
        # The default rule on tetrahedra has points on the edges, where data may jump.
        tetrahedra = space.mesh.topology.cell_type.name == "tetrahedron"
        self.rule = "xiao_gimbutas" if tetrahedra else "default"
        self.degree = 2 * space.degree + 2
        self.points, _ = compat.quadrature_rule(space.mesh, self.rule, self.degree)

    def integrate(self, integrand: Any, *, sampled: bool) -> Any:
        """The form of an integral over the cells. A `sampled` integrand is known at `points`."""
        metadata = {"quadrature_rule": self.rule, "quadrature_degree": self.degree}
        return integrand * (ufl.dx(metadata=metadata) if sampled else ufl.dx)

    def on_facets(self, facets: Indices) -> FacetQuadrature:
        return facet_quadrature(self._space, facets, self.degree)
