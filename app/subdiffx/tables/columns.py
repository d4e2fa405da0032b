"""Chosen columns of a data file, as numbers."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.phrases import counted
from subdiffx.tables.layout import find_table
from subdiffx.tables.table import Column, positions_of


@dataclass(frozen=True, eq=False)
class Columns:
    """Finite numbers, in the file's order."""

    values: list[Floats]
    """One array for each column that was asked for."""
    lines: list[int]
    """The line or row of the file that each entry comes from."""
    origin: str
    """As in "inlet.csv, lines 2 to 35"."""
    notes: list[str]
    """Readings that the user should be told of."""


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[Column] | None = None,
    *,
    lines: Sequence[int] | None = None,
    sheet: str | int | None = None,
) -> Columns:
    """Columns by heading or by number from 1, or the first two. Rows with a gap are left out."""
    names = [name for name in map(str, columns or ()) if not name.isdecimal()]

    def score(headings: Sequence[str]) -> int:
        return sum(bool(positions_of(name, headings)) for name in names)

    table = find_table(Path(path), score, lines=lines, sheet=sheet)
    indices = [table.index(column) for column in columns] if columns else table.filled[:2]
    if len(indices) < 2 and not columns:
        raise table.error("only one column holds anything, and two are needed")
    numbers = np.array(table.numbers(indices))
    gaps = np.isnan(numbers)
    whole = ~gaps.any(axis=0)
    if not whole.any():
        raise table.error(f"no row has numbers under {' and '.join(map(table.label, indices))}")
    if (partial := np.flatnonzero(~whole & ~gaps.all(axis=0))).size:
        cause = f"a number is missing; {counted(partial.size, 'such row')} left out"
        table.notes.append(table.grid.at(table.rows[partial[0]], cause))
    kept = [row.number for row, is_whole in zip(table.rows, whole, strict=True) if is_whole]
    return Columns(list(numbers[:, whole]), kept, table.origin, table.notes)
