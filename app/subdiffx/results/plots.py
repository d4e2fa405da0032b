"""overview.png: the field beside the series."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from subdiffx.results.curves import draw_curves, group_columns
from subdiffx.results.figures import new_figure
from subdiffx.results.views import View, view_of
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import together

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = "viridis"


def plot_overview(
    path: Path | None,
    function: Any,
    series: Mapping[str, Floats],
    title: str,
    t: float | None = None,
) -> "Figure | None":
    """Draw `function`, the field at time t or else at the last of rank 0's `series`."""
    comm = function.function_space.mesh.comm
    view = view_of(function)
    figure = None
    with together(comm):
        try:
            if comm.rank == 0:
                figure = _draw(path, view, series, title, t)
        finally:
            # Ranks that wait inside MPI spin, and would take the cores from the one that draws.
            drawn = comm.Ibarrier()
            while not drawn.Test():
                time.sleep(0.002)
    return figure


def plot_series(series: Mapping[str, Floats], title: str) -> "Figure":
    """The same picture without a field. For one rank."""
    groups = group_columns(series)
    rows, columns = _panels(len(groups))
    with new_figure(None, (4.6 * columns + 1, 0.5 + 2.5 * rows), title) as figure:
        for index, (kind, curves) in enumerate(groups.items(), start=1):
            draw_curves(figure.add_subplot(rows, columns, index), kind, series["t"], curves)
    return figure


def _panels(count: int) -> tuple[int, int]:
    columns = 1 if count <= 2 else 2
    return max(1, math.ceil(count / columns)), columns


def _draw(
    path: Path | None, view: View, series: Mapping[str, Floats], title: str, t: float | None
) -> "Figure":
    groups = group_columns(series)
    rows, columns = _panels(len(groups))
    with new_figure(path, (6 + 4.6 * columns, max(4.8, 2.5 * rows)), title) as figure:
        halves = figure.add_gridspec(1, 2, width_ratios=[6, 4.6 * columns], wspace=0.04)
        axes = figure.add_subplot(halves[0])
        _draw_field(axes, view)
        heading = f"u at t = {series['t'][-1] if t is None else t:.6g}" if groups else "u"
        remarks = [view.caption]
        if not view.to_scale and view.labels[1] != "u":
            remarks.append("not to scale")
        axes.set_title(", ".join(filter(None, [heading, *remarks])))
        grid = halves[1].subgridspec(rows, columns)
        for index, (kind, curves) in enumerate(groups.items()):
            draw_curves(figure.add_subplot(grid[index]), kind, series["t"], curves)
    return figure


def _draw_field(axes: Any, view: View) -> None:
    axes.set(xlabel=view.labels[0], ylabel=view.labels[1])
    if view.image is not None:
        colours = _draw_image(axes, view.image, view.box)
    elif view.segments is not None and view.segments.shape[2] == 3:
        colours = _draw_curve(axes, view.segments)
    else:
        _draw_graph(axes, view)
        return
    axes.grid(False)
    axes.set_aspect("equal" if view.to_scale else "auto")
    if view.frame:
        _draw_frame(axes, view.frame)
    width, height = view.box[1] - view.box[0]
    # The bar stays beside the map, and keeps a readable size however flat or narrow that is.
    aspect = width / height if view.to_scale else 1.0
    length, unit = max(1.0, 0.4 * aspect), 0.04 * max(1.0, 1 / aspect)
    bar = axes.inset_axes([1 + unit, (1 - length) / 2, unit, length])
    axes.figure.colorbar(colours, cax=bar, label="u")


def _limits(values: Floats) -> tuple[float, float]:
    """The range of `values`, widened if it is only rounding error."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if high - low > 1e-8 * abs(high):
        return low, high
    margin = 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _draw_graph(axes: Any, view: View) -> None:
    segments = np.asarray(view.segments)
    gaps = np.full((len(segments), 1, 2), np.nan)
    axes.plot(*np.hstack([segments, gaps]).reshape(-1, 2).T, solid_capstyle="round")
    low, high = _limits(view.box[:, 1])
    axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def _draw_image(axes: Any, image: Floats, box: Floats) -> Any:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    colours: Any = ScalarMappable(Normalize(*_limits(image[..., 0])), _COLOURS)
    pixels = colours.to_rgba(np.ma.masked_invalid(image[..., 0]), bytes=True)
    if image.shape[2] > 1:
        pixels[..., :3] = pixels[..., :3] * np.nan_to_num(image[..., 1:2])
    axes.imshow(pixels, origin="lower", extent=box.T.ravel(), zorder=2)
    return colours


def _draw_curve(axes: Any, segments: Floats) -> Any:
    from matplotlib.collections import LineCollection

    # Long segments are cut up, so that the colour varies along them.
    shares = np.linspace(0, 1, 2 + min(30, 2000 // (1 + len(segments))))[:, None]
    points = segments[:, :1] + shares * (segments[:, 1:] - segments[:, :1])
    pieces = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 3)
    lines = LineCollection(list(pieces[..., :2]), linewidths=3, capstyle="round", cmap=_COLOURS)
    lines.set_array(pieces[..., 2].mean(axis=1))
    lines.set_clim(*_limits(segments[..., 2]))
    axes.add_collection(lines)
    axes.autoscale_view()
    return lines


def _draw_frame(axes: Any, frame: tuple[tuple[str, Floats], ...]) -> None:
    axes.set_axis_off()
    for label, edge in frame:
        axes.plot(*edge.T, color="0.75", linewidth=0.7, zorder=1, clip_on=False)
        if label:
            across, up = edge[1] - edge[0]
            axes.annotate(
                label,
                edge.mean(axis=0),
                rotation=math.degrees(math.atan2(up, across)),
                rotation_mode="anchor",
                ha="center",
                va="top" if across > 0.01 * abs(up) else "bottom",
                color="0.3",
            )
