"""A block of rows under its headings, and its columns by heading or by number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean
from subdiffx.tables.grids import Grid, Row, as_text, tidy
from subdiffx.tables.numerals import numbers_in

Column: TypeAlias = str | int
"""A heading, or a position counted from 1."""

_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|[/,]\s*(\S+))")


def fold(text: str) -> str:
    """Without the differences of case and spacing."""
    return re.sub(r"[\s_]+", "_", tidy(text).strip().casefold())


def split_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit in `Time (s)`, `Time [s]`, `Time/s` or `Time, s`."""
    found = _UNIT.fullmatch(heading)
    return (found[1], found[2] or found[3] or found[4]) if found else (heading, None)


def positions_of(name: str, headings: Sequence[str]) -> list[int]:
    """Where `name` stands exactly, or else in another case, or else before a unit."""
    for wanted, spellings in (
        (name, headings),
        (fold(name), [fold(heading) for heading in headings]),
        (fold(name), [fold(split_unit(heading)[0]) for heading in headings]),
    ):
        if found := [index for index, text in enumerate(spellings) if text and text == wanted]:
            return found
    return []


@dataclass(frozen=True, eq=False)
class Table:
    """The rows are equally wide. A column without a heading or a unit has "" for it."""

    grid: Grid
    header: Row | None
    headings: list[str]
    units: list[str]
    """From a row of their own, below the headings."""
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    """Readings that the user should be told of. Reading numbers may add to them."""
    all_rows: list[Row] | None = None
    """Of the table that this is a part of. They may settle what 1,234 means."""

    def part(self, rows: list[Row], notes: list[str]) -> "Table":
        return replace(self, rows=rows, notes=notes, all_rows=self.all_rows or self.rows)

    @property
    def origin(self) -> str:
        """As in "h30.txt, lines 2 to 35"."""
        unit = "lines" if self.grid.separator else "rows"
        return f"{self.grid.source}, {unit} {self.rows[0].number} to {self.rows[-1].number}"

    @property
    def filled(self) -> list[int]:
        """The indices of the columns that hold anything."""
        indices = range(len(self.headings))
        return [index for index in indices if any(row.cells[index] != "" for row in self.rows)]

    def label(self, index: int) -> str:
        return repr(self.headings[index]) if self.headings[index] else f"column {index + 1}"

    def error(self, cause: str) -> InputError:
        """A fault of the headings."""
        return self.grid.error(self.header or self.rows[0], cause)

    def index(self, column: Column) -> int:
        """Counted from 0. Digits in a string are a position, unless they are a heading."""
        found = positions_of(column, self.headings) if isinstance(column, str) else []
        if len(found) > 1:
            places = " and ".join(str(index + 1) for index in found)
            raise self.error(f"columns {places} are both called {column!r}; give the number of one")
        if found:
            return found[0]
        if str(column).strip().isdecimal():
            if not 1 <= int(column) <= len(self.headings):
                raise self.error(
                    f"there is no column {column}; they are numbered 1 to {len(self.headings)}"
                )
            return int(column) - 1
        hint = "the rows have no headings, so give its number, counted from 1"
        if any(self.headings):
            hint = did_you_mean(str(column), filter(None, self.headings))
        raise self.error(f"there is no column {column!r}; {hint}")

    def numbers(self, indices: Sequence[int]) -> list[Floats]:
        """The numbers of these columns, with NaN for empty cells."""
        return numbers_in(self.grid, self.rows, indices, self.notes, self.all_rows)

    def texts(self, index: int) -> list[str]:
        return [as_text(row.cells[index]) for row in self.rows]
