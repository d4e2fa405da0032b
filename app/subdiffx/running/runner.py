"""From a case to a finished output folder."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from subdiffx.accuracy.chooser import MeshChooser, MeshedSimulation
from subdiffx.case import Case
from subdiffx.meshing import Domain
from subdiffx.results.folder import RUN_FILES, OutputFolder
from subdiffx.results.result import Result, draw_result
from subdiffx.running import estimate
from subdiffx.running.api import make_cache, result_of
from subdiffx.running.kept_mesh import keep_mesh, kept_mesh
from subdiffx.running.recording import ProgressCallback, Recording
from subdiffx.running.signals import SignalWatch
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import Comm
from subdiffx.solving.simulation import Simulation


def run(
    case: Case,
    *,
    domain: Domain | None = None,
    comm: Comm | None = None,
    resume: bool = False,
    overwrite: bool = False,
    estimate_error: bool = False,
    progress: ProgressCallback | None = None,
) -> Result:
    """Solve a case and write its output folder, as `subdiffx run` does.

    `progress(n, steps)` is called on rank 0 a few times a second.
    """
    if estimate_error:
        estimate.check_estimable(case)
    cache = make_cache(domain, comm)
    path = case.output.directory
    # Entered as if to resume: earlier results stay until the case has proved sound.
    folder = OutputFolder(
        path, cache.comm, RUN_FILES, overwrite=overwrite, resume=True, inputs=case.input_files
    )
    with _removed_if_left_empty(path, cache.comm), folder:
        chooser = MeshChooser(cache)
        chosen = (kept_mesh(case, chooser) if resume else None) or chooser.choose(case)
        with SignalWatch(cache.comm) as signals:
            simulation = MeshedSimulation(case, chooser.start(case), chosen)
            with simulation.timing("stepping"), suppress(SolverError):  # the run will report it
                try_solver_options(simulation)
            recording = Recording(simulation, folder, resume=resume)
            with recording.reporting_failure():
                estimate.discard_if_outdated(simulation)
                if chosen:
                    keep_mesh(case, chooser, chosen)
                recording.advance(signals, progress)
                result = result_of(simulation, own_mesh=domain is not None)
                _draw_overview(simulation, result, path)
            summary = recording.report("finished")
        if estimate_error and (estimates := estimate.estimate_errors(simulation, chooser)):
            summary = recording.report("finished", **estimates)
    result.summary = summary
    return result


def try_solver_options(simulation: Simulation) -> None:
    """PETSc judges a user's options only when it solves, so take a step and forget it."""
    if simulation.case.solver.petsc or re.search("ksp_|pc_", os.environ.get("PETSC_OPTIONS", "")):
        list(islice(simulation.march(), 2))


@contextmanager
def _removed_if_left_empty(path: Path, comm: Comm) -> Iterator[None]:
    new = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
    try:
        yield
    finally:
        for folder in new if comm.rank == 0 else []:
            with suppress(OSError):
                folder.rmdir()


def _draw_overview(simulation: Simulation, result: Result, folder: Path) -> None:
    if simulation.case.output.plots:
        with simulation.timing("plots"):
            draw_result(result, folder / "overview.png")
