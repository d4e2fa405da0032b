"""What a solve gives, and what one does with it: read, plot, tabulate and pickle."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx.fem import Function
from numpy.typing import ArrayLike

from subdiffx.case.sections.numerics import Time
from subdiffx.results.final_field import FinalField
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.display import brief, data_frame, html_table
from subdiffx.runtime.phrases import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RunRecord:
    """The series and the summary of a run, in memory or on disk."""

    series: dict[str, Floats]
    summary: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the numbers, as they were logged during the solve."""
        return list(self.summary.get("warnings", ()))

    def to_pandas(self) -> Any:
        """The series as a `pandas.DataFrame`, with `t` as its first column."""
        return data_frame(self.series)

    def _setting(self, table: str, key: str) -> Any:
        return self.summary.get("case", {}).get(table, {}).get(key)

    def _problem(self) -> str:
        """The orders and the steps, as the title of a picture."""
        alpha = self._setting("equation", "alpha")
        if alpha is None:
            return ""
        orders = ", ".join(f"{order:g}" for order in np.atleast_1d(alpha))
        time = Time.model_construct(**self.summary["case"]["time"])
        return f"alpha = {orders}, {time.describe()}"

    def _heading(self) -> str:
        size = counted(self.summary["dofs"], "unknown") if "dofs" in self.summary else ""
        return ", ".join(filter(None, [self._problem(), size]))

    def _facts(self) -> list[str]:
        t = self.series.get("t", np.empty(0))
        return [f"{counted(len(t), 'row')}" + (f" to t = {t[-1]:g}" if len(t) else "")]

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__}: {self._heading()}", *self._facts()]
        if warnings := self.warnings:
            lines.append(f"{counted(len(warnings), 'warning')} in .warnings: {warnings[0]}")
        last = [
            f"{name} = {c[-1]:.6g}" for name, c in self.series.items() if name != "t" and len(c)
        ]
        lines += [", ".join(last[first : first + 3]) for first in range(0, len(last), 3)]
        return brief(lines)

    def _repr_html_(self) -> str:
        t = self.series.get("t", np.empty(0))
        rows = np.unique(np.linspace(0, len(t) - 1, min(len(t), 5)).round().astype(int))
        return html_table(
            f"{type(self).__name__}: {self._heading()}",
            ["t", *(f"{time:.6g}" for time in t[rows])],
            [
                [name, *(f"{value:.6g}" for value in column[rows])]
                for name, column in self.series.items()
                if name != "t"
            ],
            notes=self._facts(),
            warnings=self.warnings,
        )


class Result(RunRecord):
    """What a solve gives. It can be pickled; the field travels too if it lies on one rank."""

    def __init__(
        self, u: Function | FinalField, series: dict[str, Floats], summary: dict[str, Any]
    ) -> None:
        self._field = u if isinstance(u, FinalField) else FinalField(u)
        self.series = series
        """The columns of series.csv as NumPy arrays, the same on every rank."""
        self.summary = summary
        """The case, sizes, solver statistics, warnings and timings, as in summary.json."""

    @property
    def u(self) -> Function:
        """The solution at the end time, as a DOLFINx function."""
        return self._field.keep()

    def at(self, points: ArrayLike, *, outside: float | None = None) -> Floats:
        """The solution at the end time, at a list of points. All ranks call it alike.

        Each point is a row of coordinates or, on an interval, a number. A point outside the
        domain is an error, unless `outside` gives a value for it, such as NaN.
        """
        from subdiffx.fem.points import values_at

        curved = self._setting("domain", "shape") is None
        return values_at(self._field.borrow(), points, curved=curved, outside=outside)

    def plot(self) -> "Figure | None":
        """The field beside the series, as in overview.png. All ranks call it; rank 0 gets it."""
        return draw_result(self, None)


def draw_result(result: Result, path: Path | None) -> "Figure | None":
    from subdiffx.results.plots import plot_overview

    function, end = result._field.borrow(), result._setting("time", "end")
    return plot_overview(path, function, result.series, result._problem(), end)
