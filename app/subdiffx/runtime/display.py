"""How an object describes itself: a few lines in a terminal, and a table in a notebook."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import import_module
from typing import Any

from subdiffx.runtime.errors import InputError

_WIDTH = 96
_LONGEST = 590


def data_frame(columns: Mapping[str, Any]) -> Any:
    try:
        return import_module("pandas").DataFrame(columns)
    except ModuleNotFoundError:
        raise InputError("to_pandas needs pandas: pip install pandas") from None


def brief(lines: Sequence[str]) -> str:
    """A heading and indented lines, cut to fit a glance."""
    kept: list[str] = []
    for line in lines:
        kept.append(("  " if kept else "") + textwrap.shorten(line, _WIDTH, placeholder=" ..."))
        if len("\n".join(kept)) > _LONGEST - len("\n  ..."):
            kept[-1] = "  ..."
            break
    return "\n".join(kept)


def html_table(
    title: str,
    head: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        start = f'<{tag} style="text-align:left">'
        return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f"<div><p><b>{escape(title)}</b></p>"
        f"<table><thead>{line('th', head)}</thead><tbody>{body}</tbody></table>"
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
        + "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings)
        + "</div>"
    )
