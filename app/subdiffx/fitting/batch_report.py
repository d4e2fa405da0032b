"""fits.csv and fits.png: the fits of all groups at a glance. For one rank."""

import csv
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from subdiffx.fitting.batch import GroupFit
from subdiffx.results.figures import as_text, new_figure
from subdiffx.results.files import write_atomically

_MOST_LABELS = 40
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def write_fits(path: Path, heading: str, fits: Mapping[str, GroupFit]) -> None:
    """A number that a failed fit lacks is an empty cell."""
    keys = list(next(iter(fits.values())).values)
    tested = any(one.summary.get("anomalous") for one in fits.values())
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    errors = [f"{key}_stderr" for key in keys]
    extra = ["anomalous", "p_value"] if tested else []
    writer.writerow([_inert(heading), *keys, *errors, "converged", "rms", "warnings", *extra])
    for label, one in fits.items():
        test = one.summary.get("anomalous") or {}
        numbers = [*one.values.values(), *one.stderr.values(), one.converged, one.rms]
        verdict = [test.get("supported"), test.get("p_value")] if tested else []
        warnings = _inert(" | ".join(one.warnings))
        writer.writerow([_inert(label), *map(_cell, numbers), warnings, *map(_cell, verdict)])
    write_atomically(path, text.getvalue())


def _cell(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else str(value).lower()


def _inert(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if runs else text


def plot_fits(path: Path, heading: str, fits: Mapping[str, GroupFit]) -> None:
    """Each key with its 95% interval, and the residual, against the groups."""
    keys = list(next(iter(fits.values())).values)
    converged = sum(one.converged for one in fits.values())
    title = f"{converged} of {len(fits)} fits converged"
    with new_figure(path, (9, 1.2 + 1.9 * (len(keys) + 1)), title) as figure:
        panels = figure.subplots(len(keys) + 1, sharex=True)
        for axes, key in zip(panels, [*keys, None], strict=True):
            _draw(axes, key, list(fits.values()))
            as_text(axes.set_ylabel(""), key or "rms residual")
        if any(one.summary for one in fits.values()):
            panels[0].legend(ncols=3)
        stride = math.ceil(len(fits) / _MOST_LABELS)
        last = panels[-1]
        last.set_xlim(-1, len(fits))
        labels = [_short(label) for label in list(fits)[::stride]]
        style = {"rotation": 90, "fontsize": 7, "parse_math": False}
        last.set_xticks(range(0, len(fits), stride), labels, **style)
        as_text(last.set_xlabel(""), heading)


def _short(label: str) -> str:
    shown = "".join(character if character.isprintable() else " " for character in label)
    return shown if len(shown) <= 16 else f"{shown[:15]}…"


def _draw(axes: Any, key: str | None, fits: list[GroupFit]) -> None:
    values = np.array([one.values[key] if key else one.rms for one in fits])
    states = np.array([(not one.converged) + bool(one.warnings) for one in fits])
    styles = (("no warning", "o", "C0"), ("warned", "o", "C1"), ("not converged", "x", "C3"))
    for state, (label, marker, colour) in enumerate(styles):
        if (chosen := np.flatnonzero((states == state) & np.isfinite(values))).size:
            axes.plot(chosen, values[chosen], marker, color=colour, markersize=3.5, label=label)
    finite = values[np.isfinite(values)]
    if finite.size and 0 < 30 * finite.min() < finite.max() and "alpha" not in (key or ""):
        axes.set_yscale("log")
    if key:
        _draw_intervals(axes, key, fits)


def _draw_intervals(axes: Any, key: str, fits: list[GroupFit]) -> None:
    """Those of the fits with warnings come last and are cut off, or they may squeeze the rest."""
    for warned in (False, True):
        for place, one in enumerate(fits):
            if one.converged and bool(one.warnings) == warned and math.isfinite(one.stderr[key]):
                ends = one.summary["parameters"][key]["interval"]
                ends = np.clip(ends, *axes.get_ylim()) if warned else ends
                axes.plot([place, place], ends, color="0.6", linewidth=0.8, zorder=1)
        axes.set_ylim(axes.get_ylim())
