"""Steps a simulation while its series, snapshots and checkpoints are written."""

import math
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, TypeAlias

from mpi4py import MPI

import numpy as np

from subdiffx.results.files import discard
from subdiffx.results.folder import OutputFolder
from subdiffx.results.series import SeriesWriter, read_series
from subdiffx.results.summary import write_summary
from subdiffx.running.resume import RunCheckpoints
from subdiffx.running.schedule import Snapshots
from subdiffx.running.signals import SignalWatch
from subdiffx.runtime.errors import InputError, OutputError, SolverError, StoppedError
from subdiffx.runtime.parallel import note, on_root, warn
from subdiffx.solving.simulation import Simulation

ProgressCallback: TypeAlias = Callable[[int, int], None]

_FLUSH_SECONDS = 0.25
_CHECKPOINT_SECONDS = 180.0


class Recording:
    """Making one finds the state to start from, and readies the files to go on from it."""

    def __init__(self, simulation: Simulation, folder: OutputFolder, *, resume: bool) -> None:
        self._simulation = simulation
        self._path = folder.path
        self._checkpoints = RunCheckpoints(simulation, folder.path)
        with simulation.timing("output"):
            resumed = self._checkpoints.load() if resume else None
        restart, self._rows, last_row = resumed or (None, 0, 0.0)
        self._resumed_at = self._saved_at = None if restart is None else restart.steps
        self._march = simulation.march(restart)
        with simulation.timing("stepping"):
            stepper = next(self._march)
        if restart is None:
            folder.clear()
        self._series = self._open_series(last_row)
        with simulation.timing("output"):
            self._snapshots = Snapshots(simulation, self._path, stepper.t if restart else None)
        if resume:
            start = f"step {stepper.steps}" if restart else "the beginning: there is no checkpoint"
            note(simulation.comm, f"Resuming from {start}.")
        done, whole = stepper.progress
        if done < whole and simulation.comm.rank == 0:
            discard(self._path / "overview.png")  # of the run that is being extended
        self.report("running")

    @property
    def _steps(self) -> int:
        return self._simulation.stepper.steps

    def _open_series(self, last_row: float) -> SeriesWriter:
        simulation, path = self._simulation, self._path / "series.csv"
        series, comm = simulation.series, simulation.comm
        writer = SeriesWriter(path, comm, series.columns, keep_rows=self._rows)
        if self._rows:
            earlier = on_root(comm, lambda: read_series(path))
            if not math.isclose(earlier["t"][-1], last_row, rel_tol=1e-9):
                raise InputError(
                    f"Cannot continue {path}: its row {self._rows} is for t = "
                    f"{earlier['t'][-1]:g}, but the checkpoint expects t = {last_row:g} there."
                )
            series.restart(np.column_stack(list(earlier.values())))
            rows = simulation.case.output.rows
            passed = (
                [t for t in rows if t <= simulation.stepper.t] if isinstance(rows, tuple) else []
            )
            if missed := sorted(set(passed) - set(earlier["t"].tolist())):
                warn(comm, f"output.rows: t = {missed[0]:g} has passed, so it will get no row.")
        return writer

    def advance(self, signals: SignalWatch, progress: ProgressCallback | None) -> None:
        """Step to the end, or until a signal asks for a stop."""
        with self._simulation.timing("stepping"), self._series:
            try:
                self._step_to_end(signals, progress if self._simulation.comm.rank == 0 else None)
            except InputError as error:  # data that go bad at a later time
                raise InputError(f"step {self._steps + 1}: {error}") from error
            finally:
                self._queue_rows()

    def _step_to_end(self, signals: SignalWatch, progress: ProgressCallback | None) -> None:
        every = self._simulation.case.output.checkpoint_steps
        flushed, saved = -math.inf, 0.0
        signals.start()
        for stepper in chain([self._simulation.stepper], self._march):
            n, (done, whole) = stepper.steps, stepper.progress
            finished = done == whole
            self._snapshots.visit(stepper)
            if finished or (every and n % every == 0 and n):
                self._checkpoint()
            if n < signals.next_poll and not finished:
                continue
            signals.poll(n)
            if signals.stop_signal and not finished:
                self._stop(signals.stop_signal)
            if not every and signals.seconds >= saved + _CHECKPOINT_SECONDS:
                self._checkpoint()
                signals.poll(n)  # a slow disk must leave time for stepping too
                saved = signals.seconds
            if signals.seconds >= flushed + _FLUSH_SECONDS or finished:
                self._flush(sync=False)
                flushed = signals.seconds
                if progress:
                    progress(done, whole)

    def _stop(self, number: int) -> None:
        self._checkpoint()
        steps = self._simulation.case.time.steps
        place = f"of {steps}" if steps else f"at t = {self._simulation.stepper.t:g}"
        raise StoppedError(
            f"stopped by {signal.Signals(number).name} after step {self._steps} {place}. "
            f"A checkpoint is in {self._path}; go on with --resume."
        )

    def _checkpoint(self) -> None:
        if self._steps != self._saved_at:
            self._flush(sync=True)  # a checkpoint must never be ahead of the series
            with self._simulation.timing("output"):
                self._checkpoints.save()
            self._saved_at = self._steps

    def _flush(self, *, sync: bool) -> None:
        with self._simulation.timing("output"):
            # The solver watches the equation's terms, which a tiny capacity can keep finite.
            sound = np.isfinite(self._simulation.series.rows[self._rows :, :3]).all(axis=1)
            if not sound.all():
                raise SolverError(
                    f"step {self._rows + sound.argmin()}: the solution is too large for double "
                    "precision; state the case in other units"
                )
            self._queue_rows()
            self._series.flush(sync)

    def _queue_rows(self) -> None:
        first, self._rows = self._rows, self._simulation.series.size
        if self._simulation.comm.rank == 0:
            for row in self._simulation.series.rows[first:].tolist():
                self._series.append(row)

    def report(self, status: str, **extra: Any) -> dict[str, Any]:
        summary = self._summary(status, **extra)
        write_summary(self._path / "summary.json", self._simulation.comm, summary)
        return summary

    @contextmanager
    def reporting_failure(self) -> Iterator[None]:
        """Does not communicate: the other ranks may not have failed, and would never answer."""
        try:
            yield
        except BaseException as error:
            stopped = isinstance(error, StoppedError | KeyboardInterrupt)
            summary = self._summary(
                "interrupted" if stopped else "failed", message=str(error) or type(error).__name__
            )
            if self._simulation.comm.rank == 0:
                with suppress(OutputError):
                    write_summary(self._path / "summary.json", MPI.COMM_SELF, summary)
            raise

    def _summary(self, status: str, **extra: Any) -> dict[str, Any]:
        reached = {"steps_done": self._steps, "resumed_at": self._resumed_at}
        return {"status": status, **extra, **reached, **self._simulation.summary()}
