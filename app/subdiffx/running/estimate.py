"""`--estimate-error`: series_errors.csv, and the time error of the field at the end."""

import math
from typing import Any

import numpy as np

from subdiffx.accuracy.chooser import MeshChooser, MeshedSimulation
from subdiffx.accuracy.errors import SeriesErrors, series_errors, time_reference
from subdiffx.accuracy.variants import on_same_mesh, solved
from subdiffx.case import Case
from subdiffx.results.files import discard
from subdiffx.results.series import SeriesWriter
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.runtime.parallel import warn
from subdiffx.schemes import SCHEMES
from subdiffx.solving.simulation import Simulation

_NAME = "series_errors.csv"
_FEWEST_STEPS = 2
_FEWEST_FOR_ORDER = 12
_AGREEING = 1.5  # the factor within which Richardson's estimate is believed
_REFERENCE_NOISE = 1e-7
_COMPARABLE = 3


def check_estimable(case: Case) -> None:
    if case.time.steps is not None and case.time.steps < _FEWEST_STEPS:
        raise InputError(f"--estimate-error needs time.steps to be at least {_FEWEST_STEPS}")


def discard_if_outdated(run: Simulation) -> None:
    """Remove the errors of a run that is now being extended."""
    done, whole = run.stepper.progress
    if done < whole and run.comm.rank == 0:
        discard(run.case.output.directory / _NAME)


def estimate_errors(run: MeshedSimulation, chooser: MeshChooser) -> dict[str, Any]:
    """Write series_errors.csv for a finished run, and give the entries for summary.json."""
    entries: dict[str, Any] = {}
    with run.timing("error_estimate"):
        if run.case.time.steps is not None:
            try:
                entries["time_error_estimate"] = _by_richardson(run, run.case.time.steps)
            except SolverError as error:
                cause = f"a run with fewer steps failed at {error}"
                warn(run.comm, f"There is no error estimate of the field at the end: {cause}")
        try:
            reference = time_reference(run)
            _check_end(run, reference, entries)
            errors = series_errors(run, reference)
        except (SolverError, InputError) as error:
            warn(run.comm, f"There is no {_NAME}: a more accurate run failed: {error}")
            return entries
        with SeriesWriter(run.case.output.directory / _NAME, run.comm, run.series.columns) as file:
            for row in errors.table.tolist():
                file.append(row)
    parts = {
        source: {"worst": worst._asdict(), "last": errors.last[source]._asdict()}
        for source, worst in errors.worst.items()
    }
    advice = [
        _advice(run.case, errors),
        *chooser.doubts_of_shape(run.case, errors.last["mesh"].error),
    ]
    return entries | {"error_estimate": parts | {"advice": "\n".join(advice)}}


def _check_end(run: Simulation, reference: Simulation, entries: dict[str, Any]) -> None:
    """Coarser runs cannot tell of a pulse that none of them saw, but the reference can."""
    norm = run.system.mass.norm
    error = norm(run.field() - reference.field())
    size = max(norm(run.field()), norm(reference.field()))
    measured = {"l2": error, "relative": error / (norm(run.field()) or size or math.inf)}
    if run.case.time.steps is None:
        entries["time_error_estimate"] = measured
    elif (guess := entries.get("time_error_estimate")) is not None:
        low, high = sorted((guess["l2"], error))
        if high > _AGREEING * low + _REFERENCE_NOISE * size:
            guess.update(measured)


def _advice(case: Case, errors: SeriesErrors) -> str:
    steps = "lower time.tolerance"
    if case.time.steps is not None:
        steps = "raise time.steps, or leave it out to have them chosen"
    mesh = "lower domain.tolerance" if case.domain.tolerance else "set domain.tolerance"

    def larger(parts: dict[str, Any]) -> str:
        in_time, in_space = parts["time"].error, parts["mesh"].error
        if in_time > _COMPARABLE * in_space:
            return f"the steps ({steps})"
        if in_space > _COMPARABLE * in_time:
            return f"the mesh ({mesh})"
        return f"both the steps ({steps}) and the mesh ({mesh})"

    if not any(worst.error for worst in errors.worst.values()):
        return "Both are within solver.tolerance, so there is nothing to refine."
    overall, at_end = larger(errors.worst), larger(errors.last)
    if overall == at_end or not any(last.error for last in errors.last.values()):
        return f"For a smaller error, refine {overall}."
    return f"For the worst row, refine {overall}. For the last, refine {at_end}."


def _by_richardson(run: Simulation, steps: int) -> dict[str, float]:
    """Compare a finished run with one of half the steps.

    The data can change a scheme's order, so a run with a quarter of the steps measures it.
    """

    def final_field(count: int) -> Floats:
        return solved(on_same_mesh(run.case, {"time.steps": count}), run.cache).field()

    norm = run.system.mass.norm
    fine, coarse = run.field(), final_field(steps // 2)
    change = norm(coarse - fine)
    order = float(SCHEMES[str(run.case.time.scheme)].order)
    if steps >= _FEWEST_FOR_ORDER and change > 0:
        ratio = norm(final_field(steps // 4) - coarse) / change
        orders = np.linspace(1, 3, 201)  # outside these, the coarsest run is too coarse to tell
        errors = np.array([steps // 4, steps // 2, steps])[:, None] ** -orders
        expected = (errors[0] - errors[1]) / (errors[1] - errors[2])
        order = float(np.interp(ratio, expected, orders))
    error = change / ((steps / (steps // 2)) ** order - 1)
    return {"l2": error, "relative": error / (norm(fine) or math.inf), "order": order}
