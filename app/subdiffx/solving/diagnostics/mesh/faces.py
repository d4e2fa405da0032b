"""What the field does in the first cells behind some faces."""

from typing import NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import total
from subdiffx.solving.diagnostics.mesh.exponential import exponential_layer
from subdiffx.solving.diagnostics.mesh.findings import at_worst
from subdiffx.solving.diagnostics.mesh.snapshot import Kinks, Snapshot

_FAINT = 1e-3  # a change of u across the first cell, relative to its range
_ROUNDING = 1e-6  # the same, relative to its magnitude
_KINK_ENOUGH = 0.5  # of that of the layer which the coefficients allow


class Layer(NamedTuple):
    """Sums over the faces of all ranks, and means that are weighted by their flux."""

    flux: float
    """The magnitude that is computed, if there is a layer."""
    error: float
    """The share of that which is too much."""
    slope_flux: float
    """The magnitude that the slope at the faces carries."""
    jump: float
    """That of the flux, one cell further in."""
    share: float
    """That of the layer in the resistance which the flux meets."""
    point: Floats
    """The middle of the face with the largest error. The length and size are those there."""
    length: float
    size: float


def layer_behind(snapshot: Snapshot, kinks: Kinks, faces: Indices, outer: Floats) -> Layer | None:
    """`faces` are rows of (cell, side), and `outer` the conductance beyond each. Collective."""
    cells, (owners, sides) = snapshot.cells, faces.T
    model, rows = exponential_layer(cells.space.degree), kinks.cells.searchsorted(owners)
    on, inward = cells.on_side[sides], cells.inward[sides]

    def mean(at_vertices: Floats) -> Floats:
        return np.asarray((at_vertices * on).sum(axis=1) / on.sum(axis=1))

    across = mean(np.einsum("fa,fvab,fb->fv", inward, kinks.metrics[rows], inward)) + 1e-150
    heights = mean(1 / np.linalg.norm(np.einsum("fa,fvax->fvx", inward, kinks.duals[rows]), axis=2))
    slopes = np.abs(mean(np.einsum("fa,fva->fv", inward, kinks.fluxes[rows])))
    ratios = np.sqrt(snapshot.rates[owners] / across)
    points = (cells.vertices(owners) * on[..., None]).sum(axis=1) / on.sum(axis=1, keepdims=True)
    weights = cells.assembler.measure.weight(points[:, 0])
    carried = weights * cells.reference_side * mean(kinks.stretch[rows]) * slopes
    parts = ~on / np.maximum(cells.summed(owners, ~on), 1)
    jumps = weights * (parts * kinks.jumps[rows]).sum(axis=1)
    # Where a cell reaches to another open boundary no kink can be seen, so it is assumed.
    unseen = (~on & kinks.open[rows]).sum(axis=1) / (~on).sum(axis=1)
    expected = carried * model.kink(ratios)
    fluxes = carried * model.flux_per_slope(ratios)
    with np.errstate(divide="ignore"):
        shares = 1 / (1 + ratios * across * heights / outer)
    errors = fluxes * shares * model.error(ratios)
    terms = (fluxes, errors, carried, jumps, jumps + unseen * expected, expected)
    terms += (fluxes * shares, fluxes * slopes / across)  # type: ignore[assignment]
    flux, error, slope_flux, jump, seen, allowed, share, drop = total(
        cells.comm, np.sum(terms, axis=1)
    ).tolist()
    if not drop > flux * max(_FAINT * snapshot.range, _ROUNDING * snapshot.peak):
        return None
    evidence = min(seen / (_KINK_ENOUGH * allowed), 1.0) ** 2 if allowed else 0.0
    point, length, size = at_worst(cells.comm, errors, points, heights / ratios, heights)
    error *= evidence / flux
    return Layer(flux, error, slope_flux, jump, share / flux, point, float(length), float(size))
