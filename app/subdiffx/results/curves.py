"""The panels of overview.png that show the series."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from subdiffx.results.figures import legend
from subdiffx.runtime.arrays import Floats

_TOTALS, _FLUX, _ERROR = "Mass and L2 norm", "Outward flux", "Error"
_KINDS = {
    _TOTALS: ("mass", "l2_norm"),
    "Probes and means": ("probe_", "mean_"),
    _FLUX: ("flux_",),
    "Released": ("released_",),
    _ERROR: ("error_",),
    "Other": ("",),
}
_NAMED = 10  # the colours of Matplotlib's cycle
_BUCKETS = 1000


def group_columns(series: Mapping[str, Floats]) -> dict[str, dict[str, Floats]]:
    """The columns that have something to show, by the title of their panel."""
    groups: dict[str, dict[str, Floats]] = {kind: {} for kind in _KINDS}
    for name, column in series.items():
        sealed = name.startswith(("flux_", "released_")) and not np.any(column)
        if name != "t" and not sealed and np.isfinite(column).any():
            kind = next(kind for kind, starts in _KINDS.items() if name.startswith(starts))
            groups[kind][name] = np.where(np.isfinite(column), column, np.nan)
    return {kind: curves for kind, curves in groups.items() if curves}


def draw_curves(axes: Any, kind: str, t: Floats, curves: dict[str, Floats]) -> None:
    """Draw one panel."""
    axes.set(title=kind, xlabel="t")
    axes.margins(x=0.02)
    logarithmic = is_logarithmic(t)
    if logarithmic:
        axes.set_xscale("log")
        t, curves = t[1:], {name: column[1:] for name, column in curves.items()}
    else:
        axes.locator_params(axis="x", nbins=5)
    names = list(curves)
    # Mass and norm have different units: on a micrometre mesh they are a million apart.
    homes = [axes, axes.twinx()] if kind == _TOTALS and _far_apart(curves) else [axes] * len(names)
    named = len(names) if len(names) <= _NAMED else _NAMED - 1
    lines = []
    for index, (home, column) in enumerate(zip(homes, curves.values(), strict=True)):
        look = {"color": f"C{index}"} if index < named else {"color": "0.75", "zorder": 1.5}
        lines += home.plot(*thinned(t, column), marker="o" if len(t) == 1 else "", **look)
    if named < len(names):
        names[named:] = [f"{len(names) - named} more"]
    if homes[-1] is not axes:
        homes[-1].grid(False)
        homes[-1].spines["right"].set_visible(True)
        for home, line in zip(homes, lines, strict=True):
            home.tick_params(axis="y", labelcolor=line.get_color())
            _calm_rounding(home)
    elif kind == _ERROR and all((column > 0).any() for column in curves.values()):
        axes.set_yscale("log", nonpositive="mask")
        _leave_out_rounding(axes, curves)
    else:
        _calm_rounding(axes)
        if kind == _FLUX and logarithmic:
            _spread_decades(axes, curves)
        elif kind == _FLUX:
            _leave_out_start(axes, curves)
    outside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(names) > 4 else {}
    legend(homes[-1], lines[: len(names)], names, handlelength=1.2, labelspacing=0.3, **outside)


def is_logarithmic(t: Floats) -> bool:
    """Whether the times after 0 span decades, and most of them would crowd a linear axis' start."""
    return len(t) > 3 and t[-1] >= 100 * t[1] and bool(np.median(t[1:]) < 0.15 * t[-1])


def _spread_decades(axes: Any, curves: dict[str, Floats]) -> None:
    """A flux that falls as a power of t needs a logarithmic axis too."""
    table = np.array(list(curves.values()))
    sizes = np.fmax.reduce(np.abs(table), axis=0)
    typical, peak = np.nanmedian(sizes), np.nanmax(sizes)
    if peak > 10 * typical > 0:
        axes.set_yscale("symlog", linthresh=max(np.nanmin(sizes), 1e-3 * typical))


def thinned(t: Floats, column: Floats) -> tuple[Floats, Floats]:
    """A few thousand rows that draw the same line: the extremes of each short stretch."""
    width = len(t) // _BUCKETS
    if width < 4:
        return t, column
    starts = np.arange(0, len(t) - width + 1, width)
    stretches = column[: len(starts) * width].reshape(-1, width)
    lows = starts + np.nan_to_num(stretches, nan=np.inf).argmin(axis=1)
    highs = starts + np.nan_to_num(stretches, nan=-np.inf).argmax(axis=1)
    rows = np.unique(np.concatenate([[0], lows, highs, np.arange(starts[-1], len(t))]))
    return t[rows], column[rows]


def _far_apart(curves: dict[str, Floats]) -> bool:
    sizes = [np.nanmax(np.abs(column)) for column in curves.values()]
    # A mass that cancels to rounding error is better shown as the zero that it is.
    return len(sizes) == 2 and bool(5 * min(sizes) < max(sizes) < 1e13 * min(sizes))


def _calm_rounding(axes: Any) -> None:
    """Draw a conserved quantity as a level line, and not as its magnified rounding error."""
    low, high = axes.dataLim.intervaly
    if 0 < high - low < 1e-7 * abs(high):
        axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))


def _leave_out_rounding(axes: Any, curves: dict[str, Floats]) -> None:
    """An error that starts at rounding level must not take up most of a logarithmic axis."""
    values = np.concatenate(list(curves.values()))
    later = np.concatenate([column[1:] for column in curves.values()])
    later = later[later > 0]
    if later.size and values[values > 0].min() < 1e-3 * later.min():
        axes.set_ylim(later.min() / 2, np.nanmax(values) * 2)


def _leave_out_start(axes: Any, curves: dict[str, Floats]) -> None:
    """A flux may be singular at t = 0. Scale to the rest, and say how far the start goes."""
    table = np.array(list(curves.values()))
    later = table[:, max(2, table.shape[1] // 100) :]
    if not np.isfinite(later).any():
        return
    low, high = min(np.nanmin(later), 0), max(np.nanmax(later), 0)
    peak = table.flat[np.nanargmax(np.abs(table))]
    if abs(peak) > 3 * (high - low) > 0:
        margin = 0.15 * (high - low)
        axes.set_ylim(low - margin, high + margin)
        axes.set_title(f"{_FLUX} (off scale at first: {peak:.3g})")
