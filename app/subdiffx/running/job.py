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
from subdiffx.running.resume import Saver
from subdiffx.running.schedule import Snapshots
from subdiffx.running.signals import SignalWatch
from subdiffx.runtime.errors import InputError, OutputError, SolverError, StoppedError
from subdiffx.runtime.parallel import note, on_root
from subdiffx.solving.simulation import Simulation

Progress: TypeAlias = Callable[[int, int], None]

_FLUSH_SECONDS = 0.25
_CHECKPOINT_SECONDS = 180.0


class Job:
    """Making one finds the state to start from, and readies the files to go on from it."""

    def __init__(self, simulation: Simulation, folder: OutputFolder, *, resume: bool) -> None:
        self._simulation = simulation
        self._integrator = integrator = simulation.integrator
        self._path = folder.path
        self._saver = Saver(simulation, folder.path)
        with simulation.timing("output"):
            memory = self._saver.load() if resume else None
        self._resumed_at = self._saved_at = None if memory is None else memory.n
        self._states = integrator.states(memory)
        with simulation.timing("stepping"):
            self._done = next(self._states).n
        if memory is None:
            folder.clear()
        self._rows = 0 if memory is None else memory.n + 1
        self._series = self._open_series()
        with simulation.timing("output"):
            self._snapshots = Snapshots(simulation, self._path, self._resumed_at)
        if resume:
            start = f"step {self._done}" if self._rows else "the beginning: there is no checkpoint"
            note(simulation.comm, f"Resuming from {start}.")
        if self._done < simulation.rule.steps and simulation.comm.rank == 0:
            discard(self._path / "overview.png")  # of the run that is being extended
        self.report("running")

    def _open_series(self) -> SeriesWriter:
        comm, path = self._simulation.comm, self._path / "series.csv"
        series = SeriesWriter(path, comm, self._integrator.columns, keep_rows=self._rows)
        if self._rows:
            earlier = on_root(comm, lambda: read_series(path))
            self._integrator.table[: self._rows] = np.column_stack(list(earlier.values()))
        return series

    def advance(self, clock: SignalWatch, progress: Progress | None) -> None:
        """Step to the end, or until a signal asks for a stop."""
        with self._simulation.timing("stepping"), self._series:
            try:
                self._step_to_end(clock, progress if self._simulation.comm.rank == 0 else None)
            except InputError as error:  # data that go bad at a later time
                raise InputError(f"step {self._done + 1}: {error}") from error
            finally:
                self._queue_rows()

    def _step_to_end(self, clock: SignalWatch, progress: Progress | None) -> None:
        steps, every = self._simulation.rule.steps, self._simulation.case.output.checkpoint_steps
        flushed, saved = -math.inf, 0.0
        clock.start()
        for state in chain([self._integrator.state], self._states):
            self._done = n = state.n
            self._snapshots.visit(n)
            if n == steps or (every and n % every == 0 and n):
                self._checkpoint()
            if n < clock.next_poll and n < steps:
                continue
            clock.poll(n)
            if clock.stop_signal and n < steps:
                self._stop(clock.stop_signal)
            if not every and clock.seconds >= saved + _CHECKPOINT_SECONDS:
                self._checkpoint()
                clock.poll(n)  # a slow disk must leave time for stepping too
                saved = clock.seconds
            if clock.seconds >= flushed + _FLUSH_SECONDS or n == steps:
                self._flush(sync=False)
                flushed = clock.seconds
                if progress:
                    progress(n, steps)

    def _stop(self, number: int) -> None:
        self._checkpoint()
        raise StoppedError(
            f"stopped by {signal.Signals(number).name} after step {self._done} of "
            f"{self._simulation.rule.steps}. A checkpoint is in {self._path}; go on with --resume."
        )

    def _checkpoint(self) -> None:
        if self._done != self._saved_at:
            self._flush(sync=True)  # a checkpoint must never be ahead of the series
            with self._simulation.timing("output"):
                self._saver.save()
            self._saved_at = self._done

    def _flush(self, *, sync: bool) -> None:
        with self._simulation.timing("output"):
            # The solver watches the equation's terms, which a tiny capacity can keep finite.
            sound = np.isfinite(self._integrator.table[self._rows : self._done + 1, :3]).all(axis=1)
            if not sound.all():
                raise SolverError(
                    f"step {self._rows + sound.argmin()}: the solution is too large for double "
                    "precision; state the case in other units"
                )
            self._queue_rows()
            self._series.flush(sync)

    def _queue_rows(self) -> None:
        first, self._rows = self._rows, self._done + 1
        if self._simulation.comm.rank == 0:
            for row in self._integrator.table[first : self._rows].tolist():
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
        reached = {"steps_done": self._done, "resumed_at": self._resumed_at}
        return {"status": status, **extra, **reached, **self._simulation.summary()}
