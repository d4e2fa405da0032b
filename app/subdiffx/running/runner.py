"""Steps a simulation while its files are written."""

import math
import signal
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from subdiffx.api import Result, make_store, result_of
from subdiffx.case import Case
from subdiffx.errors import OutputError, StoppedError, SubdiffxError
from subdiffx.meshing import Domain
from subdiffx.parallel import Comm, note, on_root
from subdiffx.results.folder import RUN_FILES, OutputFolder
from subdiffx.results.series import SeriesWriter, read_series
from subdiffx.results.summary import write_summary
from subdiffx.running import estimate
from subdiffx.running.clock import Clock
from subdiffx.running.resume import Saver
from subdiffx.running.schedule import Snapshots
from subdiffx.simulation import Simulation, Store

Progress: TypeAlias = Callable[[int, int], None]

_FLUSH_SECONDS = 0.25
_CHECKPOINT_SECONDS = 180.0


def run(
    case: Case,
    *,
    domain: Domain | None = None,
    comm: Comm | None = None,
    resume: bool = False,
    overwrite: bool = False,
    estimate_error: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Solve a case and write its output folder, as `subdiffx run` does.

    `progress(n, steps)` is called on rank 0 a few times a second.
    """
    if estimate_error:
        estimate.check_estimable(case)
    store = make_store(domain, comm)
    # Earlier results stay where they are until the case has proved sound.
    folder = OutputFolder(
        case.output.directory, store.comm, RUN_FILES, overwrite=overwrite, resume=True
    )
    with Clock(store.comm) as clock, folder:
        simulation = Simulation(case, store)
        job = _Job(simulation, folder, resume=resume)
        try:
            with simulation.timing("stepping"):
                job.advance(clock, progress)
            clock.release()
            return job.finish(store if estimate_error else None)
        except SubdiffxError as error:
            with suppress(OutputError):
                job.flush(sync=False)
            with suppress(OutputError):
                status = "interrupted" if isinstance(error, StoppedError) else "failed"
                job.report(status, message=str(error))
            raise


class _Job:
    def __init__(self, simulation: Simulation, folder: OutputFolder, *, resume: bool) -> None:
        self._simulation = simulation
        self._integrator = integrator = simulation.integrator
        self._path: Path = folder.path
        self._saver = Saver(simulation, folder.path)
        comm = simulation.comm
        memory = self._saver.load() if resume else None
        self._resumed_at = self._saved_at = None if memory is None else memory.n
        self._states = integrator.states(memory)
        with simulation.timing("stepping"):
            next(self._states)
        if memory is None:
            folder.clear()
        if resume:
            start = (
                "the beginning: there is no checkpoint" if memory is None else f"step {memory.n}"
            )
            note(comm, f"Resuming from {start}.")
        self._rows = 0 if memory is None else memory.n + 1
        path = self._path / "series.csv"
        self._series = SeriesWriter(path, comm, integrator.columns, keep_rows=self._rows)
        if self._rows:
            earlier = on_root(comm, lambda: read_series(path))
            integrator.table[: self._rows] = np.column_stack(list(earlier.values()))
        self._snapshots = Snapshots(simulation, self._path, self._resumed_at)
        self.report("running")

    def advance(self, clock: Clock, progress: Progress | None) -> None:
        simulation = self._simulation
        steps, every = simulation.rule.steps, simulation.case.output.checkpoint_steps
        flushed, saved = -math.inf, clock.seconds
        for state in chain([self._integrator.state], self._states):
            n = state.n
            self._snapshots.visit(n)
            if n == steps or (every and n and n % every == 0):
                self._checkpoint()
            if n < min(clock.next_poll, steps):
                continue
            clock.poll(n)
            if clock.seconds >= flushed + _FLUSH_SECONDS or n == steps:
                self.flush(sync=False)
                flushed = clock.seconds
                if progress and simulation.comm.rank == 0:
                    progress(n, steps)
            if clock.stop_signal and n < steps:
                self._stop(clock.stop_signal)
            if not every and clock.seconds >= saved + _CHECKPOINT_SECONDS:
                self._checkpoint()
                saved = clock.seconds

    def _stop(self, number: int) -> None:
        self._checkpoint()
        raise StoppedError(
            f"stopped by {signal.Signals(number).name} after step {self._integrator.state.n} of "
            f"{self._simulation.rule.steps}. A checkpoint is in {self._path}; go on with --resume."
        )

    def flush(self, *, sync: bool) -> None:
        done = self._integrator.state.n + 1
        with self._simulation.timing("output"):
            if self._simulation.comm.rank == 0:
                for row in self._integrator.table[self._rows : done].tolist():
                    self._series.append(row)
            self._rows = done
            self._series.flush(sync)

    def _checkpoint(self) -> None:
        n = self._integrator.state.n
        if n != self._saved_at:
            self.flush(sync=True)  # a checkpoint must never be ahead of the series
            with self._simulation.timing("output"):
                self._saver.save()
            self._saved_at = n

    def finish(self, store: Store | None) -> Result:
        """Draw the overview, and with a `store` estimate the time error."""
        simulation = self._simulation
        result = result_of(simulation)
        if simulation.case.output.plots:
            with simulation.timing("plots"):
                from subdiffx.results.plots import plot_overview

                plot_overview(self._path / "overview.png", result.u, result.series, self._title())
        extra = {}
        if store is not None:
            with simulation.timing("error_estimate"):
                extra["time_error_estimate"] = estimate.estimate_error(simulation, store)
        return Result(result.u, result.series, self.report("finished", **extra))

    def _title(self) -> str:
        case = self._simulation.case
        orders = ", ".join(f"{alpha:g}" for alpha in case.orders)
        return f"alpha = {orders}, {case.time.scheme} with {case.time.steps} steps"

    def report(self, status: str, **extra: Any) -> dict[str, Any]:
        progress = {"steps_done": self._integrator.state.n, "resumed_at": self._resumed_at}
        summary = {"status": status, **extra, **progress, **self._simulation.summary()}
        write_summary(self._path / "summary.json", self._simulation.comm, summary)
        return summary
