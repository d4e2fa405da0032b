"""Looks at the field at a few of the times asked for, if the cells may be too large by then."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.parallel import anywhere
from subdiffx.solving.diagnostics.mesh.barriers import lost_barriers
from subdiffx.solving.diagnostics.mesh.cells import Cells
from subdiffx.solving.diagnostics.mesh.exponential import exponential_layer
from subdiffx.solving.diagnostics.mesh.findings import ALARMING, Finding, describe
from subdiffx.solving.diagnostics.mesh.fronts import Fronts
from subdiffx.solving.diagnostics.mesh.layers import Layers
from subdiffx.solving.diagnostics.mesh.medium import Medium
from subdiffx.solving.diagnostics.mesh.patches import misrepresented_patches
from subdiffx.solving.diagnostics.mesh.regions import misrepresented_regions
from subdiffx.solving.diagnostics.mesh.snapshot import Snapshot
from subdiffx.stepping.stepper import SAME_TIME, Stepper

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation

_LATER = 4.0  # the factor in time from one look to the next,
_LONGEST_GAP = 0.23  # or this share of the run, which keeps out of step with periodic data
_RECORD = 2.0  # a flux that has grown by this factor is also worth a look
_UNASKED = 0.1  # the share of a run of equal steps whose rows are there only as steps towards it
_TANGENT = 1e-6  # the least range of u for a reaction's slope, relative to its peak


class MeshCheck:
    """Refining to a tolerance is a better test of all but the patches of the boundary."""

    def __init__(self, simulation: "Simulation") -> None:
        self._simulation = simulation
        self._case = case = simulation.case
        self._active = case.domain.tolerance is None
        self._findings: list[Finding] = []
        self._t, self._due = np.inf, 0.0
        self._largest: dict[str, float] = {}
        self._cells = cells = Cells(simulation.space, simulation.problem.assembler)
        if self._active:
            self._medium = Medium(case, simulation.problem, cells)
            self._layers = Layers(case, simulation.problem.layout, cells)
            self._fronts = Fronts(case, simulation.problem, cells)
            changes = self._medium.changes or self._layers.driven or simulation.system.load.varies
            self._gap = _LONGEST_GAP * case.time.end if changes else np.inf
            self._coarse_ratio = exponential_layer(cells.space.degree).ratio_at_error(ALARMING)

    def before(self) -> list[str]:
        case, problem, cells = self._case, self._simulation.problem, self._cells
        with np.errstate(all="ignore"):
            found = [*misrepresented_patches(case, problem.layout, cells)]
            if self._active:
                peak = cells.comm.allreduce(np.abs(problem.initial).max(initial=0.0), op=MPI.MAX)
                typical = {"t": case.time.end / 2, "u": float(peak) / 2}
                found += misrepresented_regions(case, problem.layout, cells)
                found += lost_barriers(self._medium.given, cells, typical)
        return found

    def visit(self, stepper: Stepper) -> None:
        series, time = self._simulation.series, self._case.time
        if not self._active:
            return
        before, self._t = self._t, stepper.t
        if stepper.t <= before:  # a start or a restart
            self._findings, self._largest, self._due = [], {}, self._first_judged()
            return
        if stepper.t < self._due and not self._largest:
            return
        first = series.rows[:, 0].searchsorted(before * (1 + SAME_TIME), "right")
        for values in series.rows[first:]:
            t = float(values[0])
            if t >= self._due or (t >= self._first_judged() and self._sets_record(values)):
                self._due = min(_LATER * t, t + self._gap, time.end) * (1 - SAME_TIME)
                with self._simulation.timing("checks"), np.errstate(all="ignore"):
                    self._look(t, dict(zip(series.columns, values.tolist(), strict=True)))

    def after(self) -> Iterator[str]:
        if self._active:
            findings = [*self._findings, *self._layers.at_driven_boundaries()]
            for place in dict.fromkeys(each.place for each in findings):
                yield describe(self._case, [each for each in findings if each.place == place])

    def _first_judged(self) -> float:
        time = self._case.time
        unasked = time.steps is not None and self._case.output.rows is None
        return _UNASKED * time.end * (1 - SAME_TIME) if unasked else 0.0

    def _sets_record(self, values: Floats) -> bool:
        columns = self._simulation.series.columns
        return any(
            abs(values[columns.index(name)]) > _RECORD * seen
            for name, seen in self._largest.items()
        )

    def _look(self, t: float, row: dict[str, float]) -> None:
        cells, layers, fronts = self._cells, self._layers, self._fronts
        for name in (f"flux_{name}" for name in layers.driven):
            self._largest[name] = max(self._largest.get(name, 0.0), 1.5 * abs(row[name]))
        if not (self._medium.changes or layers.driven):
            squares = self._steady_diffusivity / self._medium.storage(self._capacities, t)
            if not anywhere(cells.comm, (cells.sizes**2 > self._coarse_ratio**2 * squares).any()):
                self._due = np.inf  # layers only thicken
                return
        snapshot = self._snapshot(t, row)
        coarse = cells.sizes > self._coarse_ratio * snapshot.lengths
        watched, steep = layers.watched(coarse), fronts.steep(snapshot, coarse)
        interfaces = layers.slow_sides(snapshot, coarse)
        wanted = np.concatenate(
            [steep, *(each[:, 0] for each in (interfaces[0], *watched.values()))]
        )
        if not anywhere(cells.comm, len(wanted)):
            return
        kinks = snapshot.kinks(wanted, self._open_vertices)
        for name in watched:
            self._findings += layers.at_boundary(name, snapshot, kinks)
        self._findings += layers.at_interfaces(snapshot, kinks, *interfaces)
        self._findings += fronts.findings(snapshot, kinks, steep)

    def _snapshot(self, t: float, row: dict[str, float]) -> Snapshot:
        cells, medium, assembler = self._cells, self._medium, self._simulation.problem.assembler
        field = assembler.space.with_ghosts(self._simulation.field(t))[cells.space.cell_dofs.T]
        low, high = field.min(axis=0), field.max(axis=0)
        ends = np.array([-low.min(initial=np.inf), high.max(initial=-np.inf)])
        cells.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        peak, every = float(np.abs(ends).max()), np.arange(cells.count)
        diffusivity, growth = self._steady_diffusivity, np.zeros(cells.count)
        if medium.changes:
            diffusivity = medium.least_diffusivity(every, t, (low + high)[:, None] / 2)
            growth = medium.growth(every, t, low, np.maximum(high, low + _TANGENT * (peak or 1.0)))
        return Snapshot(
            cells,
            medium,
            t,
            row,
            field.T,
            high - low,
            peak,
            float(ends.sum()),
            diffusivity,
            medium.storage(self._capacities, t),
            growth,
        )

    @cached_property
    def _capacities(self) -> list[Floats]:
        return self._medium.capacities(np.arange(self._cells.count))

    @cached_property
    def _steady_diffusivity(self) -> Floats:
        count = self._cells.count
        return self._medium.least_diffusivity(np.arange(count), 0.0, np.zeros((count, 1)))

    @cached_property
    def _open_vertices(self) -> Mask:
        """Those of each cell through which something may diffuse out of the body."""
        case, boundaries = self._case, self._simulation.problem.layout.boundaries
        faces: list[Indices] = [np.empty((0, 2), np.intp)]
        faces += [boundaries[name] for name, table in case.conditions.items() if table.inflow != 0]
        owners, sides = np.vstack(faces).T
        return self._cells.touching(owners, self._cells.on_side[sides])
