"""A study as a table, as errors.csv and as errors.png."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from subdiffx.convergence.study import Study
from subdiffx.results.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^vPX"
_GUIDE_GAP = 0.6


def _rows(study: Study) -> Iterator[tuple[Any, Any, float, float | None]]:
    for curve in study.curves:
        for count, size, error, rate in zip(
            curve.counts, curve.sizes, curve.errors, curve.rates, strict=True
        ):
            yield (
                (curve.scheme, count, error, rate) if study.in_time else (count, size, error, rate)
            )


def _heads(study: Study) -> tuple[str, str]:
    return ("scheme", "steps") if study.in_time else ("cells", "h")


def columns_of(study: Study) -> dict[str, list[Any]]:
    columns = map(list, zip(*_rows(study), strict=True))
    return dict(zip((*_heads(study), "error", "rate"), columns, strict=True))


def to_csv(study: Study) -> str:
    rows: list[tuple[Any, ...]] = [(*_heads(study), "error", "rate"), *_rows(study)]
    return "".join(",".join("" if v is None else str(v) for v in row) + "\n" for row in rows)


def table_lines(study: Study, end: float) -> Iterator[str]:
    layout = "{:>10}{:>11}{:>12}{:>11}{:>7}".format
    yield f"L2 errors at t = {end:g}, against {study.reference}"
    yield layout(*_heads(study), "error", "relative", "rate")
    for first, second, error, rate in _rows(study):
        yield layout(
            first,
            second if study.in_time else f"{second:.3g}",
            f"{error:.3e}",
            f"{error / study.norm:.1e}" if study.norm else "-",
            "-" if rate is None else f"{rate:.2f}",
        )


def plot_errors(path: Path | None, study: Study, end: float) -> "Figure":
    title = f"Convergence in {'time' if study.in_time else 'space'}, against {study.reference}"
    with new_figure(path, (5.8, 4.2)) as figure:
        axes = figure.subplots()
        axes.set_title(title, fontsize=9)
        if not any(error for curve in study.curves for error in curve.errors):
            axes.text(0.5, 0.5, "Every error is zero.", ha="center")
            axes.set_axis_off()
            return figure
        sizes = np.array(study.curves[0].sizes)
        x = study.curves[0].counts if study.in_time else sizes
        for curve, marker in zip(study.curves, cycle(_MARKERS)):
            label = curve.scheme if study.in_time else f"degree {curve.order - 1}"
            errors = np.ma.masked_equal(curve.errors, 0)
            axes.loglog(x, errors, marker=marker, markersize=5, label=label)
        for order in sorted({curve.order for curve in study.curves}) if len(x) > 1 else ():
            shape = (sizes / sizes[0]) ** order
            heights = np.array([c.errors for c in study.curves if c.order == order]) / shape
            if heights.any():  # the guide runs just below the curves of its order
                guide = _GUIDE_GAP * heights[heights > 0].min() * shape
                dashes = ":" if order == 1 else "--"
                axes.loglog(x, guide, dashes, color="0.45", linewidth=1, label=f"order {order}")
        ticks = x[:: 1 + len(x) // 9]
        axes.set_xticks(ticks, [str(tick) if study.in_time else f"{tick:.3g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        axes.set_xlabel("steps" if study.in_time else "h, the largest cell")
        axes.set_ylabel(f"L2 error at t = {end:g}")
        axes.legend()
    return figure
