"""A fit for every group of rows in a table, with the groups shared among the ranks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from subdiffx.case import Case
from subdiffx.fitting.display import fit_text
from subdiffx.fitting.estimate import estimate
from subdiffx.fitting.model import Model
from subdiffx.fitting.noise import rms
from subdiffx.fitting.problem import Problem, pose
from subdiffx.fitting.setups import Meshes, Setup
from subdiffx.fitting.sources import Data, gather_sources
from subdiffx.fitting.variables import Bounds
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.runtime.parallel import Comm, hushed, note, together, warn
from subdiffx.runtime.phrases import counted
from subdiffx.tables.grids import Row

_SHARED_ROWS = 20


@dataclass(frozen=True, eq=False)
class GroupFit:
    """The fit of one group. If it failed, its numbers are NaN and its warnings say why."""

    values: dict[str, float]
    stderr: dict[str, float]
    converged: bool
    rms: float
    """Of data - model, over all points."""
    warnings: tuple[str, ...]
    summary: dict[str, Any]
    """As in fit.json, or empty."""

    def __repr__(self) -> str:
        if not self.summary:
            return f"GroupFit: {self.warnings[0]}"
        return fit_text(self.summary | {"warnings": self.warnings}, "GroupFit")


def fit_each(
    case: Case,
    each: str,
    data: Data | None = None,
    vary: str | Sequence[str] | None = None,
    *,
    bounds: Bounds | None = None,
    starts: int | None = None,
    engine: str = "reduced",
    progress: Callable[[int, int], None] | None = None,
    comm: Comm | None = None,
    **options: Any,
) -> dict[str, GroupFit]:
    """Fit the rows of each text under the heading `each`. The other arguments are as for `fit`.

    Each rank solves its groups alone. `progress` is given the groups done and their total, on
    rank 0. All ranks get all fits, in the order of the file.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    with together(comm):
        problem = pose(
            case,
            gather_sources(case, data, options),
            vary=vary,
            bounds=bounds,
            starts=starts,
            engine=engine,
            domain=None,
            comm=MPI.COMM_SELF,
        )
        groups = [file.groups(each) for _, file in problem.experiments]
    for (_, file), found in zip(problem.experiments, groups, strict=True):
        table = file.table
        if unlabelled := found.pop("", None):
            cause = f"{counted(len(unlabelled), 'row')} with nothing under {each!r} left out"
            warn(comm, table.grid.at(unlabelled[0], cause))
        for doubt in table.notes:
            warn(comm, doubt)
        note(comm, f"Read {counted(len(found), 'group')} from {table.origin}: {file.roles}.")
    labels = list(dict.fromkeys(label for found in groups for label in found))
    if not labels:
        raise InputError(f"--each: there is nothing under {each!r}")

    with together(comm):
        meshes = _shared_meshes(problem, groups)
    tally = _Tally(comm, len(labels), progress)
    own = {}
    for label in labels[comm.rank :: comm.size]:
        own[label] = _fit_group(problem, [found.get(label) for found in groups], meshes)
        tally.add()
    tally.finish()
    fits = {label: one for share in comm.allgather(own) for label, one in share.items()}
    return {label: fits[label] for label in labels}


def _shared_meshes(
    problem: Problem, groups: Sequence[Mapping[str, list[Row]]]
) -> dict[Setup, Meshes]:
    """Chosen once, for the start and the times of all groups. Each fit checks that they suit it."""
    times: dict[Setup, list[float]] = {}
    for (setup, file), found in zip(problem.experiments, groups, strict=True):
        for rows in found.values() if setup.chooses_mesh else ():
            with suppress(InputError):  # the group's own fit will say why
                curves = file.read(rows).curves.values()
                own = [t for curve in curves for t in curve.times.tolist()]
                times.setdefault(setup, []).extend(t for t in own if 0 < t <= setup.case.time.end)
    meshes = {}
    for setup, seen in times.items():
        if seen:
            spread = np.unique(np.quantile(seen, np.linspace(0, 1, _SHARED_ROWS)))
            meshes[setup] = setup.meshes_for(setup.read_at(spread))
    return meshes


def _fit_group(
    problem: Problem, rows: Sequence[list[Row] | None], meshes: Mapping[Setup, Meshes]
) -> GroupFit:
    try:
        with hushed():
            experiments = [
                (setup, file.read(own))
                for (setup, file), own in zip(problem.experiments, rows, strict=True)
                if own
            ]
            model = Model(experiments, meshes)
            doubts = [text for _, each in experiments for text in (*each.notes, *each.doubts)]
            doubts += model.check(len(problem.variables))
            summary = estimate(problem, model, None, thorough=False)
    except (InputError, SolverError, np.linalg.LinAlgError) as error:
        unknown = {variable.key: np.nan for variable in problem.variables}
        return GroupFit(unknown, unknown, False, np.nan, (f"The fit failed: {error}",), {})
    fitted: Mapping[str, Any] = summary["parameters"]
    curves = summary["curves"].values()
    return GroupFit(
        values={key: entry["value"] for key, entry in fitted.items()},
        stderr={key: entry["stderr"] for key, entry in fitted.items()},
        converged=summary["converged"],
        rms=rms(np.concatenate([np.subtract(curve["data"], curve["model"]) for curve in curves])),
        warnings=(*doubts, *summary["warnings"]),
        summary=summary,
    )


class _Tally:
    """Counts the groups done on rank 0, without making any rank wait for another."""

    def __init__(self, comm: Comm, total: int, show: Callable[[int, int], None] | None) -> None:
        self._comm = comm.Dup()
        self._done, self._total, self._show = 0, total, show
        self._sent: list[MPI.Request] = []

    def add(self) -> None:
        if self._comm.rank:
            self._sent.append(self._comm.isend(None, dest=0))
            return
        self._count()
        while self._comm.iprobe():
            self._comm.recv()
            self._count()

    def finish(self) -> None:
        while self._comm.rank == 0 and self._done < self._total:
            self._comm.recv()
            self._count()
        MPI.Request.waitall(self._sent)
        self._comm.Free()

    def _count(self) -> None:
        self._done += 1
        if self._show:
            self._show(self._done, self._total)
