"""fit.png: each curve's data and model, above its residuals."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from subdiffx.results.figures import as_text, new_figure
from subdiffx.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS = {"fmt": "o", "markersize": 3, "color": "C0", "elinewidth": 0.6, "alpha": 0.8}
_MOST_COLUMNS = 3
_MOST_LABELS = 8


def plot_fit(
    path: Path | None, summary: Mapping[str, Any], model: Mapping[str, tuple[Floats, Floats]]
) -> "Figure":
    """For one rank. `model` has the times and values to draw, for each curve but a profile."""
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
            axis = "t" if name in model else _longest_axis(curve)
            if name in model:
                _draw_curve(upper, curve, *model[name])
            else:
                _draw_profiles(upper, curve, axis)
            _draw_residuals(lower, curve, axis)
            as_text(upper.set_ylabel(""), name)
            unit = summary["time_unit"] if axis == "t" else None
            as_text(lower.set_xlabel(""), f"t ({unit})" if unit else axis)
    return figure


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


def _longest_axis(curve: Mapping[str, Any]) -> str:
    return max((axis for axis in "xyzt" if axis in curve), key=lambda axis: len(set(curve[axis])))


def _draw_profiles(axes: Any, curve: Mapping[str, Any], axis: str) -> None:
    """Along `axis`, with one colour for each value of the other coordinates."""
    others = [name for name in "txyz" if name in curve and name != axis]
    places, groups = np.unique([curve[name] for name in others], axis=1, return_inverse=True)
    along, data, model = (np.array(curve[name]) for name in (axis, "data", "model"))
    for group, place in enumerate(places.T):
        rows = np.flatnonzero(groups.ravel() == group)
        rows = rows[np.argsort(along[rows])]
        label = ", ".join(f"{name} = {at:.4g}" for name, at in zip(others, place, strict=True))
        bars = np.array(curve["std"])[rows] if curve["std_given"] else None
        axes.errorbar(along[rows], data[rows], bars, **_DOTS | {"color": f"C{group}"})
        axes.plot(
            along[rows], model[rows], "-" if rows[1:].size else "_", c=f"C{group}", label=label
        )
    axes.tick_params(labelbottom=False)
    if places.shape[1] <= _MOST_LABELS:
        axes.legend()


def _draw_residuals(axes: Any, curve: Mapping[str, Any], axis: str) -> None:
    residuals = np.subtract(curve["data"], curve["model"])
    if curve["std_given"]:
        residuals /= curve["std"]
    axes.axhline(0, color="C1", linewidth=1)
    axes.errorbar(curve[axis], residuals, **_DOTS)
    axes.set_ylabel("residual / std" if curve["std_given"] else "data - model")
