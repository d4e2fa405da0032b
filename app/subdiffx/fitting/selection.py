"""`where`: the rows of a table for which a condition on its columns holds."""

import re

import numpy as np

from subdiffx.case.expressions.parser import NAME, parse, with_tables
from subdiffx.case.expressions.tree import CONSTANTS, evaluate, substitute
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import closest
from subdiffx.tables.grids import tidy
from subdiffx.tables.table import Table, positions_of

_COLUMN = rf"`[^`]+`|(?<![\w.])(?!(?:and|or|not)\b){NAME}\b(?!\s*\()"
_TEXT = r"""'[^']*'|"[^"]*\""""
_TERM = re.compile(
    rf"(?P<text_first>{_TEXT})\s*(?P<test_first>[=!]=)\s*(?P<compared>{_COLUMN})"
    rf"|(?P<column>{_COLUMN})(?:\s*(?P<test>[=!]=)\s*(?P<text>{_TEXT}))?"
)
_SINGLE_QUOTES = str.maketrans("\u2018\u2019", "''")


def select(table: Table, where: str, time_column: int | None) -> Mask:
    """A heading with spaces goes in backquotes, and a text in quotes. `t` is the file's time."""
    arrays: dict[str, Floats] = {}
    hints: list[str] = []

    def replace(term: re.Match[str]) -> str:
        heading = (term["column"] or term["compared"]).strip("`")
        is_time = heading == "t" and time_column is not None and "t" not in table.headings
        if heading in CONSTANTS and not positions_of(heading, table.headings):
            return heading
        index = time_column if is_time and time_column is not None else table.index(heading)
        name = f"column_{len(arrays)}"
        if quoted := term["text"] or term["text_first"]:
            text, cells = " ".join(quoted[1:-1].split()), table.texts(index)
            equal = np.array([" ".join(cell.split()) == text for cell in cells])
            if not equal.any() and (near := closest(text, set(cells))):
                hints.append(f"; did you mean {near!r}?")
            arrays[name] = (equal == ((term["test"] or term["test_first"]) == "==")).astype(float)
        else:
            [arrays[name]] = table.numbers([index])
        return name

    try:
        tree = with_tables(parse(_TERM.sub(replace, tidy(where).translate(_SINGLE_QUOTES))), {})
    except InputError as error:
        cause = re.sub(r"column_\d+", "COLUMN", str(error))
        raise InputError(
            f"where = {where!r}: {cause} (a text goes in quotes, and a heading that is not one "
            "word in backquotes)"
        ) from None
    holds = np.broadcast_to(evaluate(substitute(tree, CONSTANTS), arrays), len(table.rows))
    if not np.isin(holds, (0, 1)).all():
        raise InputError(f"where = {where!r} must be a condition, such as Sample == 3")
    if not holds.any():
        raise InputError(f"{table.origin}: no row has {where}{''.join(hints[:1])}")
    return np.asarray(holds == 1)
