"""fit.png: each curve's data and model, above its residuals."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from subdiffx.results.figures import as_text, new_figure
from subdiffx.runtime.arrays import Floats

_DOTS = {"fmt": "o", "markersize": 3, "color": "C0", "elinewidth": 0.6, "alpha": 0.8}
_MOST_COLUMNS = 3


def plot_fit(path: Path, summary: Mapping[str, Any], series: Mapping[str, Floats]) -> None:
    """For one rank."""
    curves = summary["curves"]
    columns = min(len(curves), _MOST_COLUMNS)
    rows = math.ceil(len(curves) / columns)
    lines = [f"{key} = {with_error(entry)}" for key, entry in summary["parameters"].items()]
    if not summary["converged"]:
        lines.insert(0, "The fit did not converge")
    elif summary["warnings"]:
        lines.append("See the warnings in fit.json")
    with new_figure(path, (2 + 4.4 * columns, 4.2 * rows + 0.2 * len(lines))) as figure:
        figure.suptitle("\n".join(lines), fontsize=10, parse_math=False)
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
        for index, (name, curve) in enumerate(curves.items()):
            row, column = divmod(index, columns)
            upper = figure.add_subplot(grid[2 * row, column])
            lower = figure.add_subplot(grid[2 * row + 1, column], sharex=upper)
            _draw_curve(upper, curve, series["t"], series[name])
            _draw_residuals(lower, curve)
            as_text(upper.set_ylabel(""), name)
            unit = summary["time_unit"]
            as_text(lower.set_xlabel(""), f"t ({unit})" if unit else "t")


def with_error(entry: Mapping[str, Any]) -> str:
    """A value and its standard error, to the second digit of the error."""
    value, error = entry["value"], entry["stderr"]
    if not 0 < error < math.inf:
        return f"{value:.6g} (undetermined)" if error else f"{value:.6g}"
    return f"{to_error(value, error)} ± {error:#.2g}".rstrip(".")


def to_error(value: float, error: float) -> str:
    """`value` to the second digit of `error`."""
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.6g}"
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:#.{min(max(digits, 2), 10)}g}".rstrip(".")


def _draw_curve(axes: Any, curve: Mapping[str, Any], times: Floats, model: Floats) -> None:
    measured = np.array(curve["t"])
    bars = curve["std"] if curve["std_given"] else None
    axes.errorbar(measured, curve["data"], bars, label="data", **_DOTS)
    # Outside the data the model may run off the scale, as a flux does at the start.
    first, last = measured.min(), measured.max()
    shown = np.concatenate(([first], times[(first < times) & (times < last)], [last]))
    axes.plot(shown, np.interp(shown, times, model), color="C1", label="model", zorder=3)
    if first > 0 and np.median(measured) < last / 8:  # sampled evenly in log t, more or less
        axes.set_xscale("log")
    axes.tick_params(labelbottom=False)
    axes.legend()


def _draw_residuals(axes: Any, curve: Mapping[str, Any]) -> None:
    residuals = np.subtract(curve["data"], curve["model"])
    if curve["std_given"]:
        residuals /= curve["std"]
    axes.axhline(0, color="C1", linewidth=1)
    axes.errorbar(curve["t"], residuals, **_DOTS)
    axes.set_ylabel("residual / std" if curve["std_given"] else "data - model")
