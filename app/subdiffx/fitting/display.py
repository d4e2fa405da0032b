"""A fit in a terminal and in a notebook."""

from collections.abc import Mapping
from typing import Any

from subdiffx.fitting.plot import to_error, with_error
from subdiffx.runtime.display import brief, html_table
from subdiffx.runtime.phrases import counted


def fit_text(summary: Mapping[str, Any], kind: str = "FitResult") -> str:
    lines = [f"{key} = {with_error(entry)}" for key, entry in summary["parameters"].items()]
    if warnings := summary["warnings"]:
        lines.insert(0, f"{counted(len(warnings), 'warning')} in .warnings: {warnings[0]}")
    return brief([_heading(summary, kind), *lines])


def fit_html(summary: Mapping[str, Any]) -> str:
    rows = [
        [key, with_error(entry), " to ".join(to_error(end, entry["stderr"]) for end in ends)]
        for key, entry in summary["parameters"].items()
        for ends in [entry["interval"]]
    ]
    return html_table(
        _heading(summary),
        ["key", "value and standard error", "95% interval"],
        rows,
        notes=[summary["anomalous"]["verdict"]] if summary["anomalous"] else [],
        warnings=summary["warnings"],
    )


def _heading(summary: Mapping[str, Any], kind: str = "FitResult") -> str:
    outcome = "converged" if summary["converged"] else "NOT converged"
    points = sum(len(curve["t"]) for curve in summary["curves"].values())
    return f"{kind}: {outcome} on {counted(points, 'point')}"
