"""Steep changes anywhere in the body, and the values and means that they spoil."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.data import Field, Piece
from subdiffx.fem.problem import Problem
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.parallel import anywhere, total
from subdiffx.solving.diagnostics.mesh.cells import Cells
from subdiffx.solving.diagnostics.mesh.exponential import exponential_layer
from subdiffx.solving.diagnostics.mesh.findings import AIM, ALARMING, Finding, at_worst, position
from subdiffx.solving.diagnostics.mesh.snapshot import Kinks, Snapshot

_FLAT = 0.01  # the spread of u in a cell, relative to its peak
_MISFIT = (0.4, 0.2, 0.12)  # by degree: the error of u in a cell, per kink at its vertices
_FRONT = 0.005  # that error relative to the peak, from which a growing reaction has a front
_MOVED = 0.3  # the share of that error which lies on one side of an edge in a weight


class Fronts:
    def __init__(self, case: Case, problem: Problem, cells: Cells) -> None:
        self._case, self._problem, self._cells = case, problem, cells
        self._model = exponential_layer(cells.space.degree)

    def steep(self, snapshot: Snapshot, coarse: Mask) -> Indices:
        return np.flatnonzero(coarse & (snapshot.spreads > _FLAT * snapshot.peak))

    def findings(self, snapshot: Snapshot, kinks: Kinks, steep: Indices) -> Iterator[Finding]:
        cells, space = self._cells, self._cells.space
        if not anywhere(cells.comm, len(steep)):
            return
        rows = kinks.cells.searchsorted(steep)
        misfits = _MISFIT[min(space.degree, 3) - 1] * kinks.sizes[rows].max(axis=1)
        middles = cells.vertices(steep).mean(axis=1)
        volumes = cells.reference_volume * kinks.stretch[rows].mean(axis=1)
        volumes = volumes * cells.assembler.measure.weight(middles[:, 0])
        sizes, lengths = cells.sizes[steep], snapshot.lengths[steep]

        def finding(place: str, what: str, errors: dict[str, float], scores: Floats) -> Finding:
            point, length, size = at_worst(cells.comm, scores, middles, lengths, sizes)
            advised = float(min(length * self._model.ratio_at_error(AIM), size / 2))
            subject = f"{what} near {position(point, space.axes)}"
            return Finding(place, subject, snapshot.t, errors, float(length), float(size), advised)

        growing = snapshot.growth[steep] > snapshot.storage[steep]
        fronts = growing * misfits * (not snapshot.medium.is_linear)
        if anywhere(cells.comm, (fronts > _FRONT * snapshot.peak).any()):
            yield finding("for the reaction", "its front", {"": 1.0}, fronts)
        misfits = misfits * self._problem.partition.on(steep)[:, 0]
        parts = dict(self._parts(snapshot, steep, misfits, volumes))
        sums = total(cells.comm, [each.sum() for each in parts.values()]).tolist()
        if errors := {name: e for name, e in zip(parts, sums, strict=True) if e > ALARMING}:
            worst = max(errors, key=errors.__getitem__)
            yield finding("for a steep profile", "the change", errors, parts[worst])

    def _parts(
        self, snapshot: Snapshot, steep: Indices, misfits: Floats, volumes: Floats
    ) -> Iterator[tuple[str, Floats]]:
        """For each column, what each of the `steep` cells adds to its relative error."""
        cells, row = self._cells, snapshot.row
        if not (norm := row["l2_norm"]):
            return
        values = [abs(v) for name, v in row.items() if name.startswith(("probe_", "mean_"))]
        scale = max(norm / np.sqrt(self._volume), *values, 0.0)
        yield "l2_norm", volumes * (misfits / norm) ** 2 / 2
        vertices = cells.vertices(steep)[..., : cells.space.axes]
        low, high = vertices.min(axis=1), vertices.max(axis=1)
        for name, point in self._case.output.probes.items():
            gaps = np.maximum(low - point[: low.shape[1]], point[: low.shape[1]] - high)
            holds = (gaps <= 1e-6 * (high - low)).all(axis=1)
            count = max(float(total(cells.comm, holds.sum())), 1.0)
            yield f"probe_{name}", holds * misfits / (count * scale)
        for name, (edges, measure) in self._edges.items():
            yield f"mean_{name}", _MOVED * edges[steep] * volumes * misfits / (measure * scale)

    @cached_property
    def _volume(self) -> float:
        mass = self._problem.assembler.mass
        return mass.norm(np.ones(len(mass.diagonal))) ** 2

    @cached_property
    def _edges(self) -> dict[str, tuple[Floats, float]]:
        """For each mean, how much its weight changes around each cell, and its integral."""
        cells, case, assembler = self._cells, self._case, self._problem.assembler
        one, every = case.formula(1.0), np.arange(cells.count)
        weights: dict[str, Field] = {
            name: (Piece(name, one, name, own),)
            for name, own in self._problem.layout.regions.items()
        }
        weights |= {
            name: (Piece(name, case.formula(w)),) for name, w in case.output.averages.items()
        }
        edges = {}
        for name, weight in weights.items():
            values = assembler.sample(weight)
            means = values.mean(axis=1, keepdims=True)
            around = cells.summed(every, means) / cells.summed(every, np.ones((1, 1)))
            edges[name] = np.abs(around - means).max(axis=1), assembler.integral(values)
        return edges
