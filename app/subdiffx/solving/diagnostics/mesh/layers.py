"""Layers at boundaries and between materials. If too thin, they make the fluxes too large."""

from collections import defaultdict
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.data import Piece
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.parallel import anywhere
from subdiffx.solving.diagnostics.mesh.cells import Cells
from subdiffx.solving.diagnostics.mesh.exponential import exponential_layer
from subdiffx.solving.diagnostics.mesh.faces import Layer, layer_behind
from subdiffx.solving.diagnostics.mesh.findings import AIM, ALARMING, Finding, position
from subdiffx.solving.diagnostics.mesh.snapshot import Kinks, Snapshot

_CONTRAST = 2.0  # of the mean conductance around a vertex to a cell's own
_MINOR = 0.02  # a flux, relative to the largest in its row
_REACH = 2.0  # how far the flux through an interface is felt, in lengths of its faster side


class Layers:
    def __init__(self, case: Case, layout: Layout, cells: Cells) -> None:
        self._case, self._cells = case, cells
        self._model = exponential_layer(cells.space.degree)
        self._faces = {
            name: layout.boundaries[name]
            for name, table in case.boundary.items()
            if table.kind in ("value", "transfer", "bath")
        }
        self.driven = {
            name
            for name, table in case.boundary.items()
            for datum in (table.value, table.ambient, table.transfer)
            if datum is not None and "t" in case.formula(datum).variables
        }
        """The boundaries whose data change, and so can make a layer younger than the run."""
        self._seen: dict[str, list[tuple[float, dict[str, float], Layer]]] = defaultdict(list)

    def watched(self, coarse: Mask) -> dict[str, Indices]:
        """The faces of the boundaries that may have too thin a layer."""
        return {
            name: faces
            for name, faces in self._faces.items()
            if name in self.driven or anywhere(self._cells.comm, coarse[faces[:, 0]].any())
        }

    def at_boundary(self, name: str, snapshot: Snapshot, kinks: Kinks) -> Iterator[Finding]:
        faces = self._faces[name]
        layer = layer_behind(snapshot, kinks, faces, self._transfer(name, snapshot))
        if layer is None:
            return
        if name in self.driven:
            self._seen[name].append((snapshot.t, snapshot.row, layer))
        if errors := _spoilt(name, layer, snapshot.row):
            yield self._finding(f"at boundary.{name}", snapshot.t, errors, layer, name)

    def at_driven_boundaries(self) -> Iterator[Finding]:
        """Here only the kinks tell the length. Their sum is not misled where the flux turns."""
        for name, seen in self._seen.items():
            t, row, layer = max(seen, key=lambda each: each[2].jump)
            jump, flux = np.sum([(each.jump, each.slope_flux) for *_, each in seen], axis=0)
            ratio = self._model.ratio_at_kink(jump / flux)
            layer = layer._replace(
                length=layer.size / ratio,
                error=layer.share * float(self._model.error(ratio)),
                flux=layer.slope_flux * float(self._model.flux_per_slope(ratio)),
            )
            if errors := _spoilt(name, layer, row):
                yield self._finding(f"at boundary.{name}", t, errors, layer, name)

    def slow_sides(self, snapshot: Snapshot, coarse: Mask) -> tuple[Indices, Floats, Floats]:
        """Faces of coarse cells towards a far better conductor; its conductance and its length."""
        cells = self._cells
        own = np.sqrt(snapshot.diffusivity * snapshot.storage)
        least = cells.comm.allreduce(own.min(initial=np.inf), op=MPI.MIN)
        if not (self._faces and anywhere(cells.comm, (own > _CONTRAST * least).any())):
            return np.empty((0, 2), np.intp), np.empty(0), np.empty(0)
        every, chosen = np.arange(cells.count), np.flatnonzero(coarse)
        counts, sums, diffusivities = (
            cells.summed(every, each[:, None], chosen)
            for each in (np.ones(cells.count), own, snapshot.diffusivity)
        )
        beside = sums > _CONTRAST * counts * own[chosen, None]
        rows, sides = np.nonzero((beside[:, None] | ~cells.on_side).all(axis=2))
        outer = 2 * (sums / counts)[rows].max(axis=1) - own[chosen[rows]]
        reach = (diffusivities / sums)[rows].max(axis=1)
        return np.column_stack([chosen[rows], sides]), outer, reach

    def at_interfaces(
        self, snapshot: Snapshot, kinks: Kinks, faces: Indices, outer: Floats, lengths: Floats
    ) -> Iterator[Finding]:
        cells, row = self._cells, snapshot.row
        if not anywhere(cells.comm, len(faces)):
            return
        layer = layer_behind(snapshot, kinks, faces, outer)
        if layer is None or layer.error < ALARMING:
            return
        reach = _REACH * cells.comm.allreduce(lengths.max(initial=0.0), op=MPI.MAX)
        errors: dict[str, float] = {}
        for name, boundary in self._faces.items():
            gaps = np.linalg.norm(cells.vertices(boundary[:, 0]) - layer.point, axis=2)
            if anywhere(cells.comm, (gaps < reach).any()):
                errors |= _spoilt(name, layer, row)
        if errors:
            near = position(layer.point, cells.space.axes)
            found = self._finding("between materials", snapshot.t, errors, layer, None)
            yield found._replace(subject=f"the layer on the slower side of {near}")

    def _transfer(self, name: str, snapshot: Snapshot) -> Floats:
        owners, transfer = self._faces[name][:, 0], self._case.boundary[name].transfer
        if transfer is None:
            return np.full(len(owners), np.inf)
        data = (Piece(f"boundary.{name}.transfer", self._case.formula(transfer)),)
        u = snapshot.field[owners, : self._cells.corners]
        values = snapshot.medium.values(data, owners, snapshot.t, u, corners=True)
        return np.asarray(values.max(axis=1))

    def _finding(
        self, place: str, t: float, errors: dict[str, float], layer: Layer, key: str | None
    ) -> Finding:
        advised = min(layer.length * self._model.ratio_at_error(AIM / layer.share), layer.size / 2)
        sizes = layer.length, layer.size, advised
        return Finding(place, "the layer there", t, errors, *sizes, key, key not in self.driven)


def _spoilt(name: str, layer: Layer, row: dict[str, float]) -> dict[str, float]:
    """The columns that suffer from a layer whose flux is part of that through a boundary."""
    fluxes = [abs(value) for column, value in row.items() if column.startswith("flux_")]
    if abs(row[f"flux_{name}"]) < _MINOR * max(fluxes):
        return {}
    error = layer.error * layer.flux / max(abs(row[f"flux_{name}"]), layer.flux)
    errors = {f"{kind}_{name}": error for kind in ("flux", "released")}
    # What a reaction consumes has left no trace in the mass, so the share is at most all.
    released = abs(row.get(f"released_{name}", 0.0))
    errors["mass"] = released and error * released / max(abs(row["mass"]), released)
    return {column: each for column, each in errors.items() if column in row and each > ALARMING}
