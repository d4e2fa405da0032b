"""Writes the snapshots that a case asks for."""

import math
from collections import deque
from pathlib import Path

import numpy as np

from subdiffx.case import Case
from subdiffx.runtime.arrays import Floats
from subdiffx.solving.simulation import Simulation

_SAME_STEP = 1e-12  # relative: times this close to a step are at it


def snapshot_times(case: Case) -> list[float]:
    if case.output.times is not None:
        return list(case.output.times)
    count = min(case.output.snapshots, case.time.steps)
    return [*(case.time.end * k / count for k in range(count)), case.time.end] if count else []


class Snapshots:
    """Times between two steps are interpolated linearly, which keeps second order."""

    def __init__(self, simulation: Simulation, folder: Path, resumed_at: int | None) -> None:
        self._simulation = simulation
        rule = simulation.rule
        self._previous: Floats = np.empty(0)
        self._due: deque[tuple[int, float, float]] = deque()
        for t in snapshot_times(simulation.case):
            position = t / rule.end * rule.steps
            n = math.ceil(position * (1 - _SAME_STEP))
            if resumed_at is None or n > resumed_at:
                self._due.append((n, t, n - position if n - position > _SAME_STEP * n else 0.0))
        if self._due or resumed_at is not None:
            from subdiffx.results.snapshots import SnapshotWriter

            keep = None if resumed_at is None else rule.time(resumed_at) * (1 + 2 * _SAME_STEP)
            self._writer = SnapshotWriter(
                folder, simulation.space.function_space, simulation.layout.regions, keep_until=keep
            )

    def visit(self, n: int) -> None:
        """Call this at every step."""
        if not self._due or n < self._due[0][0] - 1:
            return
        integrator = self._simulation.integrator
        with self._simulation.timing("output"):
            field = integrator.engine.to_field(integrator.state.u)
            while self._due and self._due[0][0] == n:
                _, t, back = self._due.popleft()
                self._writer.write(t, field + back * (self._previous - field) if back else field)
            self._previous = field
