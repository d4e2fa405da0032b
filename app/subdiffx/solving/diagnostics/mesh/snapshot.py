"""The field at one time, with the length of a layer in each cell and the kinks at the vertices."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.solving.diagnostics.mesh.cells import Cells
from subdiffx.solving.diagnostics.mesh.medium import Medium


class Kinks(NamedTuple):
    """Of some cells, with a column for each vertex."""

    cells: Indices
    open: Mask
    """Where flux may leave the body, and so no jump is seen."""
    duals: Floats
    """The gradients of the reference coordinates."""
    metrics: Floats
    """The diffusivity in reference coordinates."""
    fluxes: Floats
    """D grad u in reference coordinates."""
    stretch: Floats
    """The volume per reference volume."""
    jumps: Floats
    """The jump of the normal flux, integrated against the vertex's linear function."""
    sizes: Floats
    """The change of u at the vertex that would even that out."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    cells: Cells
    medium: Medium
    t: float
    row: dict[str, float]
    """That of the series."""
    field: Floats
    """A row of nodal values for each cell."""
    spreads: Floats
    """Of the values in each cell."""
    peak: float
    """The largest magnitude."""
    range: float
    diffusivity: Floats
    storage: Floats
    growth: Floats

    @cached_property
    def rates(self) -> Floats:
        """The thinnest layer in a cell has the length sqrt(diffusivity / rate)."""
        return np.asarray(self.storage + np.abs(self.growth))

    @cached_property
    def lengths(self) -> Floats:
        return np.asarray(np.sqrt(self.diffusivity / self.rates))

    def kinks(self, wanted: Indices, open_vertices: Mask) -> Kinks:
        """Complete at the vertices of the `wanted` cells."""
        cells = self.cells
        around = np.flatnonzero(cells.touching(wanted).any(axis=1))
        field = self.field[around]
        duals, stretch = cells.frames(around)
        tensors = self.medium.tensors(around, self.t, field[:, : cells.corners])
        metrics = duals @ tensors @ duals.swapaxes(-1, -2)
        slopes = np.einsum("avn,cn->cva", cells.field_slopes, field)
        fluxes = np.einsum("cvab,cvb->cva", metrics, slopes)
        weights = stretch * cells.reference_side / len(cells.shape.facets.T)
        hats = cells.hat_slopes
        jumps = cells.summed(around, weights * np.einsum("va,cva->cv", hats, fluxes))
        stiffness = cells.summed(around, weights * np.einsum("va,cvab,vb->cv", hats, metrics, hats))
        jumps = np.where(open_vertices[around] | (stiffness <= 0), 0.0, np.abs(jumps))
        sizes = jumps / np.where(stiffness > 0, stiffness, 1.0)
        return Kinks(around, open_vertices[around], duals, metrics, fluxes, stretch, jumps, sizes)
