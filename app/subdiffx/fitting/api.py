"""Fitting from Python. The call is collective: all ranks make it, with the same arguments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from subdiffx.case import Case
from subdiffx.fitting.display import fit_html, fit_text
from subdiffx.fitting.estimate import estimate
from subdiffx.fitting.measurements import Measurements
from subdiffx.fitting.model import Model
from subdiffx.fitting.plot import plot_fit
from subdiffx.fitting.points import Points
from subdiffx.fitting.problem import pose
from subdiffx.fitting.sources import Data, gather_sources
from subdiffx.fitting.variables import Bounds
from subdiffx.meshing import Domain
from subdiffx.running.api import Result
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import Comm, hushed, note, warn
from subdiffx.runtime.phrases import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LISTED = 12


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
    """Its solution, under the conditions of the first experiment."""
    summary: dict[str, Any]
    """Intervals, correlations, residuals and the rest, as in fit.json."""
    lines: dict[str, tuple[Floats, Floats]] = field(default_factory=dict, repr=False)
    """The times and values of the model for each curve, close enough to draw."""

    def plot(self) -> "Figure":
        """The data and the model, above the residuals, as in fit.png."""
        return plot_fit(None, self.summary, self.lines)

    def __repr__(self) -> str:
        return fit_text(self.summary)

    def _repr_html_(self) -> str:
        return fit_html(self.summary)


def fit(
    case: Case,
    data: Data | None = None,
    vary: str | Sequence[str] | None = None,
    *,
    bounds: Bounds | None = None,
    columns: Mapping[Any, str] | None = None,
    where: str | None = None,
    lines: Sequence[int] | None = None,
    sheet: str | int | None = None,
    time: str | float | None = None,
    pool: bool | None = None,
    starts: int | None = None,
    engine: str = "reduced",
    progress: Callable[[str], None] | None = None,
    domain: Domain | None = None,
    comm: Comm | None = None,
) -> FitResult:
    """Fit the numbers at the dotted keys `vary` to `data`. Both default to the case's [fit].

    `data` is a file, columns by name, or a list of files and of tables like [[fit.data]], in which
    `arrays` may replace `file`. The keywords from `columns` to `pool` apply to every experiment.
    `progress` is given a line of text for each improvement, on rank 0. No file is written.
    """
    options = {"where": where, "lines": lines, "sheet": sheet, "time": time, "pool": pool}
    sources = gather_sources(case, data, options | {"columns": columns})
    if comm is None:
        comm = domain.mesh.comm if isinstance(domain, Domain) else MPI.COMM_WORLD
    problem = pose(
        case,
        sources,
        vary=vary,
        bounds=bounds,
        starts=starts,
        engine=engine,
        domain=domain,
        comm=comm,
    )
    experiments = [(setup, file.read()) for setup, file in problem.experiments]
    measured = [measurements for _, measurements in experiments]
    model = Model(experiments)
    doubts = [doubt for each in measured for doubt in each.doubts]
    doubts += model.check(len(problem.variables))
    _introduce(comm, measured, Points(model.curves), doubts)
    setup = experiments[0][0]
    if (tolerance := setup.case.solver.tolerance) < case.solver.tolerance:
        note(comm, f"The fit solves to a tolerance of {tolerance:g}, as its slopes need that.")

    summary = estimate(problem, model, progress, thorough=True)
    values = {key: entry["value"] for key, entry in summary["parameters"].items()}
    with hushed():
        drawn = model.lines(values)
    # Of all the solves, only this one's warnings concern the result.
    solution = setup.solve(setup.case.updated(values))
    for doubt in summary["warnings"]:
        warn(comm, doubt)
    fitted = case.updated(values)
    units = {each.time_unit for each in measured}
    summary |= {
        "warnings": doubts + summary["warnings"],
        "solver_warnings": solution.summary["warnings"],
        "time_unit": units.pop() if len(units) == 1 else None,
        "ignored_columns": list(dict.fromkeys(name for each in measured for name in each.ignored)),
        "experiments": [
            source.experiment.model_dump(include={"file", "where", "time"}, warnings=False)
            | {"read": each.origin, "columns": each.columns, "notes": each.notes}
            for source, each in zip(sources, measured, strict=True)
        ],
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
        lines=drawn,
    )


def _introduce(
    comm: Comm, measured: Sequence[Measurements], points: Points, doubts: list[str]
) -> None:
    """Say what was read, and from where. A clash of units joins the `doubts`."""
    for each in measured:
        times = [time for curve in each.curves.values() for time in curve.times.tolist()]
        roles = ", ".join(f"{label} as {role}" for role, label in each.columns.items())
        span = f"t = {min(times):.6g} to {max(times):.6g}"
        note(comm, f"Read {counted(len(times), 'point')} from {each.origin}: {roles}; {span}.")
        if each.ignored:
            more = ", ..." if len(each.ignored) > _MOST_LISTED else ""
            listed = ", ".join(each.ignored[:_MOST_LISTED])
            note(comm, f"Columns of the data that are not used: {listed}{more}")
        for text in each.notes:
            note(comm, text)
    units = sorted({each.time_unit for each in measured if each.time_unit})
    if len(units) == 1:
        note(comm, f"The data's times are in {units[0]}, so the case's must be too.")
    elif units:
        doubts.append(
            f"The files give their times in {' and '.join(units)}, and no unit is converted. "
            "If these differ, convert them with `time` in [[fit.data]]."
        )
    if points.scales:
        scales = ", ".join(f"{scale:.3g} for {kind}" for kind, scale in points.scales.items())
        note(comm, f"To weigh curves of different kinds, residuals are divided by {scales}.")
    for doubt in doubts:
        warn(comm, doubt)
