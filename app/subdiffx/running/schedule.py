"""Writes the snapshots that a case asks for."""

from collections import deque
from pathlib import Path

from subdiffx.solving.schedule import snapshot_times
from subdiffx.solving.simulation import Simulation
from subdiffx.stepping.stepper import SAME_TIME, Stepper


class Snapshots:
    def __init__(self, simulation: Simulation, folder: Path, resumed_at: float | None) -> None:
        self._simulation = simulation
        kept = None if resumed_at is None else resumed_at * (1 + 2 * SAME_TIME)
        self._due = deque(t for t in snapshot_times(simulation.case) if kept is None or t > kept)
        if self._due or kept is not None:
            from subdiffx.results.snapshots import SnapshotWriter

            space, regions = simulation.problem.function_space, simulation.layout.regions
            self._writer = SnapshotWriter(folder, space, regions, keep_until=kept)

    def visit(self, stepper: Stepper) -> None:
        """Call this after every step."""
        simulation = self._simulation
        while self._due and self._due[0] * (1 - SAME_TIME) <= stepper.t:
            with simulation.timing("output"):
                t = self._due.popleft()
                self._writer.write(t, simulation.problem.nodal_values(simulation.field(t)))
