"""Measured curves from a data file, matched to the columns of series.csv.

The header is the last line above the numbers that names a time column (`t`, `Time (s)`, `time_min`)
and a column of the series. Case, and a unit in brackets, do not matter. No unit is converted.

The standard deviations of NAME are in `NAME_std`, where `sd`, `sigma` or `stdev` may stand for
`std` and a space for `_`. With one measured column, `std` alone will do. Any other heading is
mapped like `--column "Error=mean_spot_std"`, and the time like `--column "Seconds=t"`.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean
from subdiffx.tables import grids, numerals
from subdiffx.tables.grids import Grid, Row

_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|[/,]\s*(\S+))")
_TIME = re.compile(
    r"(?:elapsed_)?(?:t|time)(?:_(?:in_)?([mnuμ]?s|secs?|seconds|min|minutes|h|hours|d|days|years))?"
)
_DEVIATION = re.compile(r"(?:(.+)_)?(?:std|sd|sigma|stdev|std_?dev|standard_deviation)")
_HEADER_SEARCH_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Curve:
    """The points of one column, in the file's order. Times may be unsorted or repeated."""

    times: Floats
    values: Floats
    deviations: Floats | None


@dataclass(frozen=True, eq=False)
class Measurements:
    """What a data file holds."""

    curves: dict[str, Curve]
    """By the name of the series.csv column."""
    ignored: tuple[str, ...]
    """Headings of the columns that were not used."""
    time_unit: str | None
    """As the file states it. The times are not converted, so tell the user."""
    notes: tuple[str, ...]
    """Readings that the user should be told of."""


def read_measurements(
    source: str | os.PathLike[str] | Mapping[str, ArrayLike],
    known: Sequence[str],
    rename: Mapping[str, str] | None = None,
) -> Measurements:
    """Read the columns named in `known`. `rename` maps headings of the source to those names."""
    matcher = _Matcher([name for name in known if name != "t"], rename or {})
    if isinstance(source, str | os.PathLike):
        grid, header = _find_table(Path(source), matcher)
    else:
        grid = grids.grid_of(source)
        header = grid.rows[0]
    headings = [str(cell) for cell in header.cells]
    try:
        columns = matcher.columns(headings)
    except InputError as error:
        raise grid.error(header, str(error)) from None
    rows, units = _body(grid, header)
    notes = [
        f"{grid.source}: column {index + 1} has no heading, and was ignored"
        for index, text in enumerate(headings)
        if not text and any(numerals.is_number(row.cells[index]) for row in rows)
    ]
    table = numerals.numbers_in(grid, rows, list(columns.values()), notes)
    numbers = dict(zip(columns, table, strict=True))
    timeless = np.isnan(numbers["t", False])
    for index in np.flatnonzero(timeless & ~np.isnan(table).all(axis=0))[:1]:
        notes.append(grid.at(rows[index], "the time is missing; all such rows were skipped"))
    numbers = {role: np.where(timeless, np.nan, column) for role, column in numbers.items()}

    measured = [name for name, spread in columns if name != "t" and not spread]
    filled = [name for name in measured if not np.isnan(numbers[name, False]).all()]
    if not filled:
        raise grid.error(header, f"there are no numbers under {', '.join(measured)} with a time")
    used = {index for (name, _), index in columns.items() if name in ("t", *filled)}
    time = columns["t", False]
    return Measurements(
        curves={name: _curve(grid, rows, numbers, name) for name in filled},
        ignored=tuple(text for index, text in enumerate(headings) if text and index not in used),
        time_unit=_time_unit(headings[time])
        or (units[time].strip("()[]") if units else "")
        or None,
        notes=tuple(notes),
    )


def _fold(text: str) -> str:
    return re.sub(r"[\s_]+", "_", text.strip().casefold())


def _spellings(heading: str) -> list[str]:
    """The heading folded, with and without its unit."""
    found = _UNIT.fullmatch(heading)
    return [_fold(heading), *([_fold(found[1])] if found else [])]


def _time_unit(heading: str) -> str | None:
    if found := _UNIT.fullmatch(heading):
        return found[2] or found[3] or found[4]
    suffix = _TIME.fullmatch(_fold(heading))
    return suffix[1] if suffix else None


_Role = tuple[str, bool]
"""A column of the series, and whether the file's column holds its standard deviations."""


class _Matcher:
    def __init__(self, known: Sequence[str], rename: Mapping[str, str]) -> None:
        self.known = known
        self.rename = rename
        self.renamed: dict[str, _Role] = {}
        for heading, target in rename.items():
            if (role := self.role(target, renaming=False)) is None:
                hint = did_you_mean(target, ["t", *known])
                raise InputError(
                    f"--column {heading}={target}: the case has no such column; {hint}"
                )
            self.renamed[_fold(heading)] = role

    def role(self, heading: str, *, renaming: bool = True) -> _Role | None:
        spellings = _spellings(heading)
        if renaming and (source := self._source(heading)):
            return self.renamed[source]
        if heading in self.known:
            return heading, False
        for spelling in spellings:
            if len(names := [name for name in self.known if _fold(name) == spelling]) == 1:
                return names[0], False
            if _TIME.fullmatch(spelling):
                return "t", False
            if found := _DEVIATION.fullmatch(spelling):
                owner = self.role(found[1], renaming=renaming) if found[1] else ("", False)
                return (owner[0], True) if owner and owner[0] != "t" else None
        return None

    def _source(self, heading: str) -> str | None:
        return next((text for text in _spellings(heading) if text in self.renamed), None)

    def columns(self, headings: Sequence[str]) -> dict[_Role, int]:
        """The position of each role, with the time and at least one curve among them."""
        sources = [self._source(heading) for heading in headings]
        for heading in self.rename:
            if _fold(heading) not in sources:
                hint = did_you_mean(heading, filter(None, headings))
                raise InputError(f"--column: there is no column {heading!r}; {hint}")
        columns: dict[_Role, int] = {}
        for index, heading in enumerate(headings):
            role = self.role(heading)
            if role is None or (role in self.renamed.values() and not sources[index]):
                continue
            if role in columns:
                raise InputError(
                    f"{headings[columns[role]]!r} and {heading!r} both stand for "
                    f"{role[0]}{'_std' if role[1] else ''}; keep one, or choose one with --column "
                    "(repeated measurements go in further rows)"
                )
            columns[role] = index
        measured = [name for name, spread in columns if name != "t" and not spread]
        listed = ", ".join(repr(heading) for heading in headings if heading)
        if ("t", False) not in columns:
            raise InputError(f'none of {listed} is a time column; name it with --column "NAME=t"')
        if not measured:
            raise InputError(
                f"none of {listed} is a column of the case ({', '.join(self.known)}); "
                'map one with --column "NAME=COLUMN"'
            )
        if ("", True) in columns:
            index = columns.pop(("", True))
            if len(measured) > 1 or (measured[0], True) in columns:
                raise InputError(f"say what {headings[index]!r} belongs to: call it NAME_std")
            columns[measured[0], True] = index
        return {role: index for role, index in columns.items() if role[0] in ("t", *measured)}


def _find_table(path: Path, matcher: _Matcher) -> tuple[Grid, Row]:
    """The grid and header that name most of what is needed; `columns` says what they lack."""
    found = [(score, grid, row) for grid in _grids(path) for score, row in _headers(grid, matcher)]
    if not found:
        raise InputError(
            f"{path}: found no header above rows of numbers; it needs a line such as "
            f"t,{next(iter(matcher.known), 'mass')} with the same separator as the rows"
        )
    best, grid, header = max(found, key=lambda entry: entry[0])
    sheets = {other.source for score, other, _ in found if score[0] == best[0] == 2}
    if len(sheets) > 1:
        raise InputError(f"{' and '.join(sorted(sheets))} all hold such data; keep one sheet")
    return grid, header


def _headers(grid: Grid, matcher: _Matcher) -> Iterator[tuple[tuple[int, bool], Row]]:
    """Scored rows of text that have numbers below them, those nearest to the numbers first."""
    above: list[Row] = []
    for row in grid.rows[:_HEADER_SEARCH_ROWS]:
        numbers = sum(map(numerals.is_number, row.cells))
        if numbers and not row.commented:
            for header in sorted(above, key=lambda line: (line.commented, -line.number)):
                roles = [matcher.role(str(cell)) for cell in header.cells]
                needed = {role[0] == "t" for role in roles if role and not role[1]}
                yield (len(needed), len(header.cells) == len(row.cells)), header
            above = []
        if len(row.cells) > 1 and numbers < len(row.cells):
            above.append(row)


def _body(grid: Grid, header: Row) -> tuple[list[Row], list[str]]:
    """The rows of data, as wide as the header, and the row of units if there is one."""
    width = len(header.cells)
    rows = [row for row in grid.rows if row.number > header.number and not row.commented]
    rows = [row for row in rows if row.cells != header.cells]  # files joined end to end
    units: list[str] = []
    while rows and not any(re.match(r"[-+.,]?\d", str(cell)) for cell in rows[0].cells):
        skipped = [str(cell) for cell in rows.pop(0).cells]
        if not units and len(skipped) == width and re.search(r"\w", "".join(skipped)):
            units = skipped
    # Trailing separators give the header empty names, which must not hide surplus cells.
    named = max(index for index, cell in enumerate(header.cells, start=1) if cell != "")
    for row in rows:
        count = f"{len(row.cells)} cells under {named} headings"
        if grid.separator and any(row.cells[named if grid.separator == "," else width :]):
            hint = ""
            if grid.separator == ",":
                hint = "; with decimal commas, separate cells by semicolons"
            raise grid.error(row, f"there are {count}{hint}")
        if grid.separator in (" ", "  ") and 1 < len(row.cells) < width:
            raise grid.error(row, f"there are {count}; write nan where a value is missing")
    return [row._replace(cells=[*row.cells, *[""] * width][:width]) for row in rows], units


def _curve(grid: Grid, rows: list[Row], numbers: Mapping[_Role, Floats], name: str) -> Curve:
    times, values = numbers["t", False], numbers[name, False]
    deviations = numbers.get((name, True))
    present = ~np.isnan(values)

    def refuse(faulty: Mask, cause: str) -> None:
        if (faulty & present).any():
            raise grid.error(rows[int(np.argmax(faulty & present))], cause)

    refuse(times < 0, "the time is negative, but the model starts at t = 0; remove earlier rows")
    if deviations is None or np.isnan(deviations[present]).all():
        return Curve(times[present], values[present], None)
    refuse(~(deviations > 0), f"the standard deviation of {name} must be given and positive")
    return Curve(times[present], values[present], deviations[present])


def _grids(path: Path) -> list[Grid]:
    if grids.is_workbook(path):
        return list(grids.read_sheets(path).values())
    lines = grids.read_lines(path)
    return [Grid(str(path), list(grids.cut(lines, each)), each) for each in grids.SEPARATORS]
