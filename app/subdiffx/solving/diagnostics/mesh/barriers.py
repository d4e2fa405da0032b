"""A cell conducts like its mean diffusivity, so a barrier within it is short-circuited."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from subdiffx.case.expressions.tree import substitute
from subdiffx.case.formula import Expression
from subdiffx.fem.data import ANYTHING, Field, Piece, sample
from subdiffx.fem.materials import Materials
from subdiffx.fem.subcells.patches import Monomials
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import anywhere, together, total
from subdiffx.solving.diagnostics.mesh.cells import Cells
from subdiffx.solving.diagnostics.mesh.findings import advice, at_worst, percent, position

_LOST = {1: 0.04, 2: 0.1, 3: 0.1}  # of the resistance; in a plane or in space the flux can go round
_AIM = 0.02
_UNEVEN = 1.5  # the ratio of the values in a cell, from which it can lose something
_MOST_PARTS = 20_000


def lost_barriers(
    materials: Materials, cells: Cells, typical: Mapping[str, float]
) -> Iterator[str]:
    """A diffusivity that changes is taken at the `typical` t and u."""
    materials = materials.each(lambda data: tuple(_frozen(piece, typical) for piece in data))
    diagonal = [row[axis] for axis, row in enumerate(materials.entries)]
    for entry in diagonal or [()]:
        data = materials.isotropic + entry
        if any(piece.formula.variables for piece in data) and (fault := _fault(data, cells)):
            yield fault
            return


def _frozen(piece: Piece, typical: Mapping[str, float]) -> Piece:
    if piece.formula.variables.isdisjoint(typical):
        return piece
    tree = substitute(piece.formula.tree, typical) if isinstance(piece.formula, Expression) else 0.0
    return replace(piece, formula=Expression(tree))


def _fault(data: Field, cells: Cells) -> str | None:
    """The resistance is taken as the integral of 1 / D, which in one dimension it is."""
    space, rule = cells.space, cells.assembler.subcells
    basis = Monomials(space.dimension, space.degree - 1, rule.patches.basis.cube)
    subdivisions = rule.subdivisions(data, 0.0)
    values = sample(space, data, cells.assembler.shapes, demand=ANYTHING)
    values = np.where(values > 0, values, np.inf)  # as where the other keys apply
    weights = rule.weights / rule.weights.sum()
    true, squares, lost = 1 / values @ weights, values**-2.0 @ weights, np.zeros(cells.count)
    uneven = np.flatnonzero(values.max(axis=1) > _UNEVEN * values.min(axis=1))
    seen = _seen(*_moments(basis(rule.points)[None], weights[None], values[uneven]))
    lost[uneven] = true[uneven] - seen
    with together(space.comm):
        for piece, whole in subdivisions:
            lost[whole.cut] = 0
            subdivision = whole.without_slivers()
            examined = subdivision.thinned(_MOST_PARTS)
            cut, count = examined.cut, len(basis.powers)
            sums = [np.zeros((len(cut), *shape)) for shape in ((count, count), (count,), (3,))]
            for some in rule.samples(piece, examined, 0.0, ANYTHING, None):
                powers = [(some.weights * some.values**-n).sum(axis=1) for n in (0.0, 1.0, 2.0)]
                moments = _moments(basis(some.points), some.weights, some.values)
                for into, terms in zip(sums, (*moments, np.transpose(powers)), strict=True):
                    rows, added = some.sums(terms)
                    into[cut.searchsorted(rows)] += added
            volumes, first, second = sums[2].T
            stands_for = len(subdivision.cut) / max(len(cut), 1)
            true[subdivision.cut] = squares[subdivision.cut] = 0
            true[cut], squares[cut], lost[cut] = (
                stands_for * each / volumes for each in (first, second, first - _seen(*sums[:2]))
            )
    if not anywhere(space.comm, lost.any()):
        return None
    return _verdict(data, cells, true, squares, lost)


def _moments(basis: Floats, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
    weighted = weights[..., None] * basis
    return (values[..., None] * weighted).swapaxes(1, 2) @ basis, weighted.sum(axis=1)


def _seen(products: Floats, integrals: Floats) -> Floats:
    """The resistance of cells in which the gradient has to be a polynomial."""
    integrals = np.broadcast_to(integrals, products.shape[:2])
    ridge = 1e-14 * products[:, :1, :1] * np.eye(products.shape[1])
    return np.asarray(
        (np.linalg.solve(products + ridge, integrals[..., None])[..., 0] * integrals).sum(axis=1)
    )


def _verdict(data: Field, cells: Cells, true: Floats, squares: Floats, lost: Floats) -> str | None:
    """From the means of 1 / D and of its square in each cell, and what is lost of the first."""
    volumes = cells.volumes
    losing: Indices = np.flatnonzero(lost > 0.1 * true)
    terms = np.append(
        np.array([true, squares, lost]) @ volumes, (volumes / cells.sizes)[losing].sum()
    )
    resistance, square, loss, area = total(cells.comm, terms).tolist()
    if not (area and loss > _LOST[cells.shape.dim] * resistance):
        return None
    middles = cells.vertices(losing).mean(axis=1)
    point, size = at_worst(cells.comm, (volumes * lost)[losing], middles, cells.sizes[losing])
    thickness = resistance**2 / square / area
    keys = " and ".join(dict.fromkeys(piece.key for piece in data if piece.formula.variables))
    return (
        f"the mesh is too coarse for {keys}: it changes within cells of {size:.2g}, as near "
        f"{position(point, cells.space.axes)}, so they lose {percent(loss / resistance)} of the "
        "resistance to diffusion. Every column may be off. "
        + advice(min(2 * _AIM * thickness, size / 2), None)
    )
