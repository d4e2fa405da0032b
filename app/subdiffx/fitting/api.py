"""Fitting from Python. The call is collective: all ranks make it, with the same arguments."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from subdiffx.case import Case
from subdiffx.fitting.measurements import Measurements, read_measurements
from subdiffx.fitting.objective import LOOSEST_TOLERANCE, Objective, Predict, spell
from subdiffx.fitting.points import Points, check_points, rms
from subdiffx.fitting.search import minimise
from subdiffx.fitting.variables import Bounds, choose_variables
from subdiffx.fitting.verdict import summarise
from subdiffx.meshing import Domain
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SubdiffxError
from subdiffx.runtime.parallel import Comm, hushed, note, on_root, warn
from subdiffx.solving.api import Result, Workspace


@dataclass(frozen=True, eq=False)
class FitResult:
    """What a fit gives. The numbers are the same on every rank."""

    values: dict[str, float]
    """The fitted value of each key."""
    stderr: dict[str, float]
    """Their standard errors; infinite where the data leave a value open."""
    converged: bool
    warnings: tuple[str, ...]
    """Reasons to doubt the values or their errors."""
    case: Case
    """The case with the fitted values."""
    solution: Result
    """Its solution."""
    summary: dict[str, Any]
    """Intervals, correlations, residuals and the rest, as in fit.json."""


def fit(
    case: Case,
    data: str | os.PathLike[str] | Mapping[str, ArrayLike],
    vary: str | Sequence[str],
    *,
    bounds: Bounds | None = None,
    columns: Mapping[str, str] | None = None,
    engine: str = "reduced",
    progress: Callable[[str], None] | None = None,
    domain: Domain | None = None,
    comm: Comm | None = None,
) -> FitResult:
    """Fit the numbers at the dotted keys `vary` to `data`, a file or its columns by name.

    `columns` maps the data's names to those of the series. `progress` is given a line of text
    for each improvement, on rank 0. No file is written.
    """
    variables = choose_variables(case, vary, bounds or {})
    tolerance = min(case.solver.tolerance, LOOSEST_TOLERANCE)
    working = case.updated({"solver.engine": engine, "solver.tolerance": tolerance})
    workspace = Workspace(domain=domain, comm=comm)
    ranks: Comm = domain.mesh.comm if domain else MPI.COMM_WORLD if comm is None else comm
    with hushed():
        known = list(next(workspace.steps(working)).values)
    measured = on_root(ranks, lambda: read_measurements(data, known, columns))
    doubts = [*measured.notes, *check_points(measured, case, len(variables))]
    _introduce(ranks, measured, doubts)
    if tolerance < case.solver.tolerance:
        note(ranks, f"The fit solves to a tolerance of {tolerance:g}, as its slopes need that.")
    points = Points(measured.curves)

    def predict(values: dict[str, float]) -> Floats:
        return points.sample(workspace.solve(working.updated(values)).series)

    def search(shared: Predict) -> dict[str, Any]:
        objective = Objective(variables, points, shared, tolerance)
        return summarise(objective, minimise(objective, _reporter(objective, progress)))

    with hushed():
        summary = _led_by_root(ranks, predict, search)
    values = {key: entry["value"] for key, entry in summary["parameters"].items()}
    # Of all the solves, only this one's warnings concern the result.
    solution = workspace.solve(working.updated(values))
    for doubt in summary["warnings"]:
        warn(ranks, doubt)
    fitted = case.updated(values)
    summary |= {
        "warnings": doubts + summary["warnings"],
        "time_unit": measured.time_unit,
        "ignored_columns": list(measured.ignored),
        "case": fitted.to_dict(),
        **{name: solution.summary[name] for name in ("dofs", "ranks", "engine")},
    }
    return FitResult(
        values=values,
        stderr={key: entry["stderr"] for key, entry in summary["parameters"].items()},
        converged=summary["converged"],
        warnings=tuple(summary["warnings"]),
        case=fitted,
        solution=solution,
        summary=summary,
    )


def _introduce(comm: Comm, measured: Measurements, doubts: Sequence[str]) -> None:
    if measured.time_unit:
        note(comm, f"The data's times are in {measured.time_unit}, so the case's must be too.")
    if measured.ignored:
        note(comm, f"Columns of the data that are not used: {', '.join(measured.ignored)}")
    for doubt in doubts:
        warn(comm, doubt)


def _reporter(
    objective: Objective, progress: Callable[[str], None] | None
) -> Callable[[Floats], None]:
    def report(x: Floats) -> None:
        if progress:
            points = objective.points
            misfit = rms(objective.residuals(x) * points.deviations / points.sizes)
            values = spell(objective.values(x))
            progress(f"solve {objective.solves:>3}: misfit {100 * misfit:#7.4g}% with {values}")

    return report


def _led_by_root(
    comm: Comm, predict: Predict, search: Callable[[Predict], dict[str, Any]]
) -> dict[str, Any]:
    """Rank 0 takes every decision, so ranks that round differently cannot part ways."""

    def shared(values: dict[str, float]) -> Floats:
        comm.bcast(values)
        return predict(values)

    outcome: dict[str, Any] | SubdiffxError = {}
    if comm.rank == 0:
        try:
            outcome = search(shared)
        except SubdiffxError as error:
            outcome = error
        comm.bcast(None)
    else:
        while (values := comm.bcast(None)) is not None:
            with suppress(SubdiffxError):  # rank 0 has the same error, and deals with it
                predict(values)
    agreed: dict[str, Any] | SubdiffxError = comm.bcast(outcome)
    if isinstance(agreed, SubdiffxError):
        raise agreed
    return agreed
