"""Finding the table in a file: its sheet or separator, its headings and its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean
from subdiffx.tables import grids
from subdiffx.tables.grids import SEPARATORS, Grid, Row, as_text
from subdiffx.tables.numerals import is_missing, is_number
from subdiffx.tables.table import Table, positions_of

Score: TypeAlias = Callable[[Sequence[str]], int]
"""How many of the columns that are sought a line of headings names."""

_SEARCHED_ROWS = 1000
_UNIT_CELL = re.compile(r"|[(\[].*[)\]]|\S{1,5}|\S+/\S+")


@dataclass(frozen=True)
class _View:
    """The start of the chosen lines under one separator, or of one sheet."""

    grid: Grid
    above: list[Row]
    """What comes before the chosen lines."""
    lines: Sequence[str] = ()

    def count(self, row: Row) -> int:
        """Its numbers. Between commas, "5 200" is rather half of two numbers than one."""
        if row.commented or len(row.cells) < 2:
            return 0
        spaced = self.grid.separator == ","
        return sum(is_number(cell) and not (spaced and " " in str(cell)) for cell in row.cells)

    def fitted(self, header: Row, width: int) -> Row:
        """The header cut into `width` cells, if need be at another separator than the rows."""
        clean = not any(str(cell).endswith((",", ";")) for cell in header.cells)
        if (len(header.cells) == width and clean) or not self.lines:
            return header
        for separator in SEPARATORS:
            for row in grids.cut([self.lines[header.number - 1]], separator, header.number):
                remarks = all(str(cell).startswith("(") for cell in row.cells[width:])
                if len(row.cells) >= width and remarks:
                    return row._replace(cells=row.cells[:width])
        return header


class _Candidate(NamedTuple):
    merit: tuple[int, bool, int]
    view: _View
    header: Row | None
    start: int
    """The number of the first line that may hold data."""


def find_table(
    path: Path, score: Score, *, lines: Sequence[int] | None = None, sheet: str | int | None = None
) -> Table:
    """The table under the headings that `score` likes best, or else the file's main block.

    `lines` are the first and the last line, counted from 1. Their headings may stand above them.
    """
    first, last = lines or (1, None)
    sheets = _sheets(path, sheet)
    text = [] if sheets else grids.read_lines(path)
    views = [_sheet_view(grid, first, last) for grid in sheets]
    if not sheets:
        if last and last > len(text):
            count = len(text) - (not text[-1])
            raise InputError(f"{path} has only {count} lines, so it has no line {last}")
        views = [_text_view(path, text, separator, first, last) for separator in SEPARATORS]
    found = [candidate for view in views for candidate in _candidates(view, score)]
    if not found:
        within = f" in lines {first} to {last}" if lines else ""
        raise InputError(f"{path}: found no rows of numbers in two or more columns{within}")
    best = max(found, key=lambda candidate: candidate.merit)
    rivals = {
        other.view.grid.source
        for other in found
        if other.merit[0] == best.merit[0] and (best.merit[0] or _is_table(other.view))
    }
    if len(rivals) > 1:
        raise InputError(
            f"{' and '.join(sorted(rivals))} all hold such data; keep one sheet, or name it"
        )
    grid, start = best.view.grid, max(best.start, first)
    if grid.separator:
        rows = list(grids.cut(text[start - 1 : last], grid.separator, start))
    else:
        [whole] = [each for each in sheets if each.source == grid.source]
        rows = [row for row in whole.rows if start <= row.number <= (last or row.number)]
    return table_of(grid, best.header, rows, text)


def _sheets(path: Path, sheet: str | int | None) -> list[Grid]:
    if not grids.is_workbook(path):
        if sheet is not None:
            raise InputError(f"{path} is a text file, so it has no sheet {sheet!r}")
        return []
    sheets = grids.read_sheets(path)
    if sheet is None:
        return list(sheets.values())
    found = positions_of(str(sheet), list(sheets))
    if not found and str(sheet).isdecimal() and 1 <= int(sheet) <= len(sheets):
        found = [int(sheet) - 1]
    if not found:
        raise InputError(f"{path} has no sheet {sheet!r}; {did_you_mean(str(sheet), sheets)}")
    return [list(sheets.values())[index] for index in found]


def _sheet_view(grid: Grid, first: int, last: int | None) -> _View:
    rows = [row for row in grid.rows if first <= row.number <= (last or row.number)]
    above = [row for row in grid.rows if row.number < first]
    return _View(replace(grid, rows=rows[:_SEARCHED_ROWS]), above)


def _text_view(path: Path, text: list[str], separator: str, first: int, last: int | None) -> _View:
    rows = grids.cut(text[first - 1 : last], separator, first)
    start = [row for row, _ in zip(rows, range(_SEARCHED_ROWS), strict=False)]
    above = list(grids.cut(text[: first - 1], separator))
    return _View(Grid(str(path), start, separator), above, text)


def _is_table(view: _View) -> bool:
    return sum(view.count(row) > 1 for row in view.grid.rows) > 1


def _candidates(view: _View, score: Score) -> Iterator[_Candidate]:
    """Each line of text above numbers that names something sought, and then the main block."""
    counts = [view.count(row) for row in view.grid.rows]
    if not (total := sum(counts)):
        return
    texts = _last_texts(view, view.above) if counts[0] == len(view.grid.rows[0].cells) else []
    for row, count in zip(view.grid.rows, counts, strict=True):
        if count:
            for line in sorted(texts, key=lambda line: (line.commented, -line.number)):
                header = view.fitted(line, len(row.cells))
                if len(header.cells) > 1 and (named := score([*map(as_text, header.cells)])):
                    merit = (named, len(header.cells) == len(row.cells), total)
                    yield _Candidate(merit, view, header, header.number + 1)
            texts = []
        if count < len(row.cells):
            texts.append(row)
    start = _first_data_row(view, counts)
    before = [row for row in (*view.above, *view.grid.rows) if row.number < start.number]
    # Within a block that `lines` cuts out of a longer table, the headings are further up.
    main = _header_of(view, start, before if not view.above else _last_texts(view, before))
    named = score([*map(as_text, main.cells)]) if main else 0
    yield _Candidate((named, not named, total), view, main, (main or start).number + bool(main))


def _last_texts(view: _View, rows: list[Row]) -> list[Row]:
    """The last run of rows that are mostly text."""
    run: list[Row] = []
    for row in reversed(rows):
        if 2 * view.count(row) <= sum(cell != "" for cell in row.cells):
            run.insert(0, row)
        elif run:
            break
    return run


def _first_data_row(view: _View, counts: list[int]) -> Row:
    """The first that has no text where most rows have a number."""
    rows = [row for row, count in zip(view.grid.rows, counts, strict=True) if count]
    tally = Counter(i for row in rows for i, cell in enumerate(row.cells) if is_number(cell))
    numeric = [index for index, count in tally.items() if 2 * count > len(rows)]
    for row in rows:
        cells = [row.cells[index] for index in numeric if index < len(row.cells)]
        if len(cells) == len(numeric) and all(is_number(c) or is_missing(c) for c in cells):
            return row
    return rows[0]


def _header_of(view: _View, start: Row, texts: list[Row]) -> Row | None:
    """The line of text just above the rows, or the one above that if a row of units is between.

    A first row with a faulty cell looks like text too, but it has decimal numbers.
    """
    lines = [view.fitted(line, len(start.cells)) for line in texts[-2:]]
    filled = sum(cell != "" for cell in start.cells)
    full = [
        line
        for line in lines
        if (len(line.cells) == len(start.cells) or not view.lines)
        and sum(cell != "" for cell in line.cells) >= max(2, filled - 1)
    ]
    if lines and (_holds_units(lines[-1]) or _has_decimals(lines[-1])):
        return next(iter(full), None)
    return lines[-1] if lines and lines[-1] in full else None


def _holds_units(row: Row) -> bool:
    return all(_UNIT_CELL.fullmatch(str(cell)) and not is_number(cell) for cell in row.cells)


def table_of(grid: Grid, header: Row | None, rows: list[Row], text: Sequence[str] = ()) -> Table:
    """Rows made as wide as their header, without comments and with the row of units set apart."""
    rows = [row for row in rows if not row.commented]
    if header and text and _has_row_names(header, rows, text):
        header = header._replace(cells=["", *header.cells])
    width = len(header.cells) if header else max(len(row.cells) for row in rows)
    if header:  # files joined end to end repeat it
        line = text[header.number - 1] if text else None
        rows = [row for row in rows if row.cells != header.cells]
        rows = [row for row in rows if line is None or text[row.number - 1] != line]
    units: list[str] = []
    while rows and not any(re.match(r"[-+.,]?\d", str(cell)) for cell in rows[0].cells):
        skipped = [str(cell) for cell in rows.pop(0).cells]
        if not units and len(skipped) == width and re.search(r"\w", "".join(skipped)):
            units = [cell.strip("()[]") for cell in skipped]
    if not rows:
        raise InputError(f"{grid.source}: there are no rows of numbers below the headings")
    headings = [*map(as_text, header.cells)] if header else [""] * width
    _check_widths(grid, headings, rows)
    padding = [""] * width
    rows = [
        row if len(row.cells) == width else row._replace(cells=[*row.cells, *padding][:width])
        for row in rows
    ]
    notes = []
    if header and _has_decimals(header):
        notes.append(grid.at(header, "this line was taken for the headings, though it has numbers"))
    return Table(replace(grid, rows=[]), header, headings, units or padding, rows, notes)


def _has_row_names(header: Row, rows: list[Row], text: Sequence[str]) -> bool:
    """R's write.table starts each row with its name in quotes, and gives those no heading."""
    quoted = re.compile(r'"[^"]*"[^"]')
    return (
        bool(rows)
        and all(
            len(row.cells) == len(header.cells) + 1
            and quoted.match(line := text[row.number - 1])
            and not line.rstrip().endswith('"')
            and row.cells[-1] != ""
            for row in rows
        )
        and text[header.number - 1].startswith('"')
    )


def _has_decimals(row: Row) -> bool:
    return any(is_number(cell) and not as_text(cell).isdigit() for cell in row.cells)


def _check_widths(grid: Grid, headings: list[str], rows: list[Row]) -> None:
    """A cell too many, or too few between spaces, would put numbers in the wrong columns."""
    if not grid.separator:
        return
    # Trailing separators give the header empty names, which must not hide surplus cells.
    named = max((index for index, text in enumerate(headings, start=1) if text), default=0)
    width, expected = len(headings), f"under {named} headings"
    if not named:
        [(named, _)] = Counter(len(row.cells) for row in rows).most_common(1)
        width, expected = named, f"where most rows have {named}"
    allowed = named if grid.separator == "," else width
    for row in rows:
        count = len(row.cells)
        if count > allowed and any(row.cells[allowed:]):
            hint = "; with decimal commas, separate cells by semicolons"
            cause = f"there are {count} cells {expected}"
            raise grid.error(row, cause + hint if grid.separator == "," else cause)
        if 1 < count < width and grid.separator in (" ", "  "):
            cause = f"there are {count} cells {expected}; write nan where a value is missing"
            raise grid.error(row, cause)
