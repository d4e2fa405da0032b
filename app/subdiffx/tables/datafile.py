"""Cells and numbers from text files and workbooks, as instruments and spreadsheets save them."""

import csv
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import shown
from subdiffx.tables.text import plain, read_text

Cell: TypeAlias = str | float

_MAX_LINES_IN_CELL = 10
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/|VALUE!|REF!|NUM!|NAME\?)|%|//)+\s*")
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    number: int
    cells: list[Cell]
    commented: bool = False


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows of cells: a sheet, or its lines cut at one separator."""

    source: str
    rows: list[Row]
    separator: str | None

    def at(self, row: Row, message: str) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {row.number}: {message}"

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(self.at(row, cause))


_Examples: TypeAlias = dict[str, tuple[Row, str]]


def grids(path: Path) -> Iterator[Grid]:
    """Each sheet of a workbook, or a text file under each separator, the likeliest first."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or .csv")
    if start == b"PK\x03\x04":
        yield from _sheets(path)
        return
    lines = plain(read_text(path)).replace("\u201c", '"').replace("\u201d", '"').split("\n")
    for separator in ("\t", ";", ",", "|", " ", "  "):
        yield Grid(str(path), list(_rows(lines, separator)), separator)


def grid_of(columns: Mapping[str, ArrayLike]) -> Grid:
    """Arrays by name as a sheet, with the names in row 0. NaN is an empty cell."""
    try:
        arrays = {str(name): np.asarray(columns[name], dtype=np.float64) for name in columns}
    except (TypeError, ValueError, IndexError):
        raise InputError("data must be a path, or map column names to arrays of numbers") from None
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"data needs flat arrays of one length, but has {found or 'none'}")
    rows = [Row(0, [*arrays])]
    for number, line in enumerate(np.column_stack([*arrays.values()]).tolist(), start=1):
        rows.append(Row(number, [cell if math.isfinite(cell) else str(cell) for cell in line]))
    return Grid("data", rows, None)


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        comment = _COMMENT.match(lines[index])
        line = lines[index][comment.end() if comment else 0 :]
        following = [] if comment else lines[index + 1 : index + _MAX_LINES_IN_CELL]
        cells, used = _split(line, following, separator)
        if any(cells):
            yield Row(index + 1, [*cells], comment is not None)
        index += used


def _split(line: str, following: list[str], separator: str) -> tuple[list[str], int]:
    """The cells, and how many lines they take: one in quotes may hold line breaks."""
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)], 1
    if separator == "  ":  # aligned columns, whose names may hold single spaces
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())], 1
    if '"' in line:
        lines = (f"{text.rstrip(' ')}\n" for text in (line, *following))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        with suppress(csv.Error):  # a stray quote must not swallow the lines after it
            return [" ".join(cell.split()) for cell in next(reader)], reader.line_num
    return [cell.strip(' \t"') for cell in line.split(separator)], 1


def _sheets(path: Path) -> Iterator[Grid]:
    results, formulas = _workbook(path, results=True), _workbook(path, results=False)
    for title, lines in results.items():
        rows = []
        for number, (line, typed) in enumerate(zip(lines, formulas[title], strict=True), start=1):
            cells = [_cell(*pair) for pair in zip(line, typed, strict=True)]
            if any(cell != "" for cell in cells):
                rows.append(Row(number, cells, bool(_COMMENT.match(str(cells[0])))))
        yield Grid(f"{path}, sheet {title!r}", rows, None)


def _workbook(path: Path, *, results: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    try:
        # Given a file, openpyxl does not insist on the suffix. Its warnings are about styles.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=results)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record too small a size
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path} is not a readable .xlsx workbook: {error}") from None


def _cell(result: Any, typed: Any) -> Cell:
    if isinstance(result, int | float) and not isinstance(result, bool):
        return float(result)
    # A formula that was never calculated must not pass for an empty cell.
    content = typed if result is None and _is_uncalculated(typed) else result
    return "" if content is None else " ".join(plain(str(content)).split())


def _is_uncalculated(typed: Any) -> bool:
    # A formula that can give "" is stored without a result too, and is meant to be empty.
    return isinstance(typed, str) and '""' not in typed


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or any(form.fullmatch(cell) for form in _NUMBER.values())


def numbers_in(
    grid: Grid, rows: list[Row], columns: Sequence[int], notes: list[str]
) -> list[Floats]:
    """The numbers of each column, with NaN for empty cells."""
    cells = [[(row, row.cells[index]) for row in rows] for index in columns]
    proven = {mark for column in cells for mark in _evidence(column)[0]}
    marks = [_decimal_mark(grid, column, proven, notes) for column in cells]
    return [
        np.array([_to_number(grid, row, cell, mark) for row, cell in column])
        for column, mark in zip(cells, marks, strict=True)
    ]


def _evidence(cells: Sequence[tuple[Row, Cell]]) -> tuple[_Examples, _Examples]:
    """By decimal mark, the first cell that can have no other, and the first like 1.234."""
    proof: _Examples = {}
    doubtful: _Examples = {}
    for row, cell in cells:
        if isinstance(cell, str):
            marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                proof.setdefault(marks[0], (row, cell))
            elif _AMBIGUOUS.fullmatch(cell):
                doubtful.setdefault(cell[-4], (row, cell))
    return proof, doubtful


def _decimal_mark(
    grid: Grid, cells: Sequence[tuple[Row, Cell]], proven_in_file: set[str], notes: list[str]
) -> str:
    proof, doubtful = _evidence(cells)
    if len(proof) == 2:
        (_, earlier), (row, cell) = proof.values()
        raise grid.error(row, f"{cell} has another decimal mark than {earlier} above it; use one")
    if proof or not doubtful:
        return next(iter(proof), ".")
    if len(proven_in_file) == 1:
        [mark] = proven_in_file
        for row, cell in (example for other, example in doubtful.items() if other != mark):
            notes.append(grid.at(row, f"{cell} was read as {re.sub('[.,]', '', cell)}"))
        return mark
    row, cell = doubtful.get(",") or doubtful["."]
    decimal, thousands = cell.replace(",", "."), re.sub("[.,]", "", cell)
    if "," in doubtful or grid.separator == ";":
        cause = f"{cell} may mean {decimal} or {thousands}; write it as {cell}0 or {thousands}"
        raise grid.error(row, cause)
    if grid.separator != ",":
        notes.append(grid.at(row, f"{cell} was read as a decimal number, not as {thousands}"))
    return "."


def _to_number(grid: Grid, row: Row, cell: Cell, mark: str) -> float:
    if isinstance(cell, float):
        return cell
    if cell.lower() in _MISSING:
        return math.nan
    if _NUMBER[mark].fullmatch(cell):
        digits = re.sub(rf"[^-+\deEdD{mark}]", "", cell).replace(mark, ".")
        if math.isfinite(value := float(digits.lower().replace("d", "e"))):
            return value
    if cell.startswith("="):
        hint = "the formula has no stored result, so open the workbook and save it again"
    elif re.search(r"\d[:/-]\d", cell):
        hint = "give the time since the start as a plain number, not a date or a clock time"
    elif re.match(r"[-+]?[\d.,]+ ?[^\d\s.,]+$", cell):
        hint = "leave units and % out of the cells"
    else:
        hint = "empty the cell, or start the line with # to skip it"
    raise grid.error(row, f"{shown(cell)} is not a finite number; {hint}")
