"""A convergence study from Python. The call is collective."""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from subdiffx.case import SCHEME_NAMES, Case
from subdiffx.convergence.report import columns_of, plot_errors, table_lines
from subdiffx.convergence.study import Announce, Study, study_space, study_time
from subdiffx.runtime.display import data_frame, html_table
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MESHES = 30


class StudyResult:
    """What a study gives. The numbers are the same on every rank."""

    def __init__(self, study: Study, end: float) -> None:
        self._study, self._end = study, end
        self.table: dict[str, list[Any]] = columns_of(study)
        """The columns of errors.csv. The first rate of each scheme is None."""
        self.reference: str = study.reference
        """What the errors are measured against."""
        self.warnings: list[str] = study.remarks
        """What one must know to trust the errors."""

    def plot(self) -> "Figure":
        """The errors on logarithmic axes, as in errors.png."""
        return plot_errors(None, self._study, self._end)

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`."""
        return data_frame(self.table)

    def __repr__(self) -> str:
        return "\n".join([*table_lines(self._study, self._end), *self.warnings])

    def _repr_html_(self) -> str:
        title, *lines = table_lines(self._study, self._end)
        head, *rows = (line.split() for line in lines)
        return html_table(title, head, rows, warnings=self.warnings)


def study(
    case: Case,
    *,
    steps: Iterable[int] | None = None,
    schemes: str | Iterable[str] | None = None,
    reference: int | None = None,
    refine: int | None = None,
    comm: Comm | None = None,
) -> StudyResult:
    """Measure how the error at the end time falls, as `subdiffx study` does. No file is written.

    Args:
        case: The problem.
        steps: The step counts to try; by default a quarter, a half and all of `time.steps`.
        schemes: The schemes to try; by default `time.scheme`.
        reference: Compare with a run of this many steps. The default is `equation.exact`, or
            else 16 times the most steps.
        refine: Study the mesh instead, on this many meshes that each halve the last.
        comm: The ranks that take part; by default all.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    options = {"steps": steps, "schemes": schemes, "reference": reference, "refine": refine}
    measured = plan_study(case, comm, options)(lambda _: None)
    for remark in measured.remarks:
        warn(comm, remark)
    return StudyResult(measured, case.time.end)


def plan_study(
    case: Case, comm: Comm, options: dict[str, Any], prefix: str = ""
) -> Callable[[Announce], Study]:
    """Check the arguments of `study`, which may be texts. Messages name them after `prefix`."""
    if options["refine"] is not None:
        return partial(study_space, case, comm, _meshes(options, prefix))
    steps = _steps(f"{prefix}steps", options["steps"], case)
    schemes = _schemes(f"{prefix}schemes", options["schemes"], case)
    reference = _reference(f"{prefix}reference", options["reference"], steps[-1])
    return partial(study_time, case, comm, steps, schemes, reference)


def _count(name: str, given: Any) -> int:
    try:
        count = int(given) if isinstance(given, str) else operator.index(given)
    except (TypeError, ValueError):
        count = 0
    if count < 1 or given is True:
        raise InputError(f"{name}: {str(given).strip()!r} is not a whole number above zero")
    return count


def _entries(name: str, given: Any) -> list[Any]:
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    if entries := list(given) if isinstance(given, Iterable) else [given]:
        return entries
    raise InputError(f"{name}: the list is empty")


def _steps(name: str, given: Any, case: Case) -> list[int]:
    if given is not None:
        return sorted({_count(name, entry) for entry in _entries(name, given)})
    own = case.time.steps or 100
    return [own // 4, own // 2, own] if own >= 4 else [own, 2 * own, 4 * own]


def _schemes(name: str, given: Any, case: Case) -> list[str]:
    entries = [case.time.scheme or "cn"] if given is None else _entries(name, given)
    schemes = [str(entry).lower() for entry in entries]
    for scheme in schemes:
        if scheme not in SCHEME_NAMES:
            raise InputError(f"{name}: {scheme!r} is not one of {', '.join(SCHEME_NAMES)}")
    return list(dict.fromkeys(schemes))


def _reference(name: str, given: Any, finest: int) -> int | None:
    if given is None:
        return None
    steps = _count(name, given)
    if steps <= finest:
        raise InputError(f"{name} must be above the most steps studied, {finest}, not {steps}")
    return steps


def _meshes(options: dict[str, Any], prefix: str) -> int:
    name = f"{prefix}refine"
    for other in ("steps", "schemes", "reference"):
        if options[other] is not None:
            how = "use --set time.steps=N or --set time.scheme=NAME"
            raise InputError(
                f"{name} studies space and {prefix}{other} studies time: run one after the other. "
                f"To choose the steps or the scheme for {name}, "
                f"{how if prefix else 'set time.steps or time.scheme in the case'}."
            )
    meshes = _count(name, options["refine"])
    if meshes > _MOST_MESHES:
        raise InputError(f"{name} counts meshes, each halving the last: {meshes} cannot fit")
    return meshes
