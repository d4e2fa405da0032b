"""Boundary values that jump or peak between the nodes."""

import numpy as np

from subdiffx.fem.data import AXES, Piece
from subdiffx.fem.facets import FacetPoints, FacetQuadrature
from subdiffx.meshing.cells import reference
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.parallel import anywhere

_HIDDEN = 0.25  # what the nodes miss of a facet's mean, relative to the spread that they see


def with_true_integral(
    values: Floats, nodes: FacetPoints, points: FacetQuadrature, piece: Piece, t: float
) -> Floats:
    """Add to the `values` at the `nodes` a continuous, piecewise linear share of what they miss.

    Otherwise a patch would be as wide as whole facets, and a narrow one would be lost.
    """
    space = points.space
    true = FacetPoints.values(points, piece.key, piece.formula, t)
    cut = points.subcells.correct(true, (piece,), t)
    if not anywhere(space.comm, len(cut)):
        return values
    shape = reference(space.mesh.topology.cell_type.name)
    on_side = np.array(space.element.entity_closure_dofs[space.dimension - 1])[points.sides]
    basis = np.take_along_axis(points.basis, on_side[:, None], axis=2)
    hats_at_nodes = shape.basis(1, np.asarray(space.element.points))[0][on_side]
    hats = points.weights[..., None] * (basis @ hats_at_nodes)
    seen = (basis @ values[..., None])[..., 0]
    if space.degree == 1:  # local means stay within the range of the data
        own = (values[:, None] @ hats_at_nodes)[:, 0]
        missed = np.einsum("fq,fqv->fv", true, hats) - own * hats.sum(axis=1)
    else:
        missed = np.einsum("fq,fqv->fv", true - seen, hats)
    gaps = np.abs(((true - seen) * points.weights).sum(axis=1))
    hides = gaps > _HIDDEN * np.ptp(values, axis=1) * points.weights.sum(axis=1)
    rows = cut[hides[cut] | _may_jump(piece, points, cut, t)]
    corners = points.dofs[:, : len(shape.vertices)]
    sums = space.with_ghosts(space.accumulate(corners[rows], missed[rows]))[corners]
    measures = space.with_ghosts(space.accumulate(corners, hats.sum(axis=1)))[corners]
    changes = np.divide(sums, measures, out=np.zeros_like(sums), where=measures > 0)
    return np.asarray(values + (hats_at_nodes @ changes[..., None])[..., 0])


def _may_jump(piece: Piece, points: FacetQuadrature, rows: Indices, t: float) -> Mask:
    low, high = points.subcells.patches.boxes(rows)
    box = {axis: (low[:, i], high[:, i]) for i, axis in enumerate(AXES)}
    found = piece.formula.bounds({**box, "t": (t, t)})
    return np.zeros(len(rows), bool) if found is None else ~found.continuous
