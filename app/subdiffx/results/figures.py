"""The look of every picture that subdiffx draws. For one rank."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subdiffx.results.files import write_atomically
from subdiffx.runtime.notebook import notebook_shell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = {
    "figure.dpi": 130,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "center",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.4",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": False,
    "grid.color": "0.92",
    "xtick.color": "0.3",
    "ytick.color": "0.3",
    "lines.linewidth": 1.6,
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
}


@contextmanager
def new_figure(path: Path | None, size: tuple[float, float], title: str = "") -> "Iterator[Figure]":
    """A Matplotlib figure of `size` inches.

    When the block ends it is saved atomically as a PNG or, without a `path`, left for the user.
    """
    from matplotlib import style

    from subdiffx.results.shown_figure import ShownFigure

    # Starting from the defaults shuts out a matplotlibrc that asks for LaTeX, say.
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        pyplot = sys.modules.get("matplotlib.pyplot")
        if path is None and pyplot and not notebook_shell():  # so that pyplot.show() shows it
            figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownFigure)
        else:
            figure = ShownFigure(figsize=size, layout="constrained")
        if title:
            as_text(figure.suptitle("", fontsize=12), title, limit=int(10 * size[0]))
        yield figure
        if path is None:
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
        else:
            write_atomically(path, figure.png())


def as_text(label: Any, text: str, limit: int = 36) -> None:
    """Show a user's `text` in a Matplotlib label as it is, shortened to `limit` characters."""
    text = "".join(character if character.isprintable() else " " for character in text)
    if len(text) > limit:
        text = f"{text[: limit // 2]}…{text[-(limit // 2) + 1 :]}"
    label.set_text(text)
    label.set_parse_math(False)


def legend(axes: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """A legend of users' names. Matplotlib would skip those that start with an underscore."""
    box = axes.legend(handles, ["name"] * len(names), **options)
    for label, name in zip(box.get_texts(), names, strict=True):
        as_text(label, name)
