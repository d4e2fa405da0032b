"""Text files and workbooks as rows of cells."""

import csv
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.runtime.errors import InputError
from subdiffx.tables.text import plain, read_text

Cell: TypeAlias = str | float

SEPARATORS = ("\t", ";", ",", "|", " ", "  ")
"""The likeliest first. Two spaces stand for aligned columns."""

_MAX_LINES_IN_CELL = 10
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/|VALUE!|REF!|NUM!|NAME\?)|%|//)+\s*")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')
_GROUPING = re.compile(r'["(\[]')
_FENCE = re.compile(r"\s*```\w*\s*")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_KEYBOARD = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x201C: 34, 0x201D: 34}
"""Full-width forms and typeset quotes, as a keyboard has them."""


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


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or .csv")
    return start == b"PK\x03\x04"


def read_lines(path: Path) -> list[str]:
    text = _COLOUR_CODE.sub("", tidy(read_text(path, padded=True)))
    lines = text.split("\n")
    return ["" if _FENCE.fullmatch(line) else line for line in lines] if "```" in text else lines


def tidy(text: str) -> str:
    """One spelling for text that looks the same."""
    return text if text.isascii() else normalize("NFC", plain(text).translate(_KEYBOARD))


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def grid_of(columns: Mapping[str, ArrayLike]) -> Grid:
    """Arrays by name as a sheet, with the names in row 0. NaN is an empty cell."""
    try:
        arrays = {str(name): np.asarray(columns[name]) for name in columns}
    except (TypeError, ValueError, IndexError):
        raise InputError("data must be a path, or map column names to arrays of numbers") from None
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"data needs flat arrays of one length, but has {found or 'none'}")
    rows = [Row(0, [*arrays])]
    for number, line in enumerate(zip(*(a.tolist() for a in arrays.values()), strict=True), 1):
        rows.append(Row(number, [_entry(value) for value in line]))
    return Grid("data", rows, None)


def _entry(value: object) -> Cell:
    return float(value) if isinstance(value, Real) and math.isfinite(value) else str(value)


def cut(lines: Sequence[str], separator: str, first: int = 1) -> Iterator[Row]:
    """The rows that are not empty, of lines whose numbers start at `first`."""
    index = 0
    while index < len(lines):
        comment = _COMMENT.match(line := lines[index])
        following = lines[index + 1 : index + _MAX_LINES_IN_CELL] if '"' in line else []
        if comment:
            line, following = line[comment.end() :], []
        cells, used = _split(line, following, separator)
        if any(cells):
            yield Row(first + index, [*cells], comment is not None)
        index += used


def _split(line: str, following: Sequence[str], separator: str) -> tuple[list[str], int]:
    """The cells, and how many lines they take: one in quotes may hold line breaks."""
    if separator == " ":
        if not _GROUPING.search(line):
            return line.split(), 1
        return [quoted or bare for quoted, bare in _WORD.findall(line)], 1
    if separator == "  ":  # aligned columns, whose names may hold single spaces
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())], 1
    if '"' in line:
        lines = (f"{text.rstrip(' ')}\n" for text in (line, *following))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        with suppress(csv.Error):  # a stray quote must not swallow the lines after it
            return [" ".join(cell.split()) for cell in next(reader)], reader.line_num
    return [cell.strip(' \t"') for cell in line.split(separator)], 1


def read_sheets(path: Path) -> dict[str, Grid]:
    """The sheets of a workbook, by their titles."""
    sheets = {}
    results, formulas = _workbook(path, results=True), _workbook(path, results=False)
    for title, lines in results.items():
        rows = []
        for number, (line, typed) in enumerate(zip(lines, formulas[title], strict=True), start=1):
            cells = [_cell(*pair) for pair in zip(line, typed, strict=True)]
            if any(cell != "" for cell in cells):
                rows.append(Row(number, cells, bool(_COMMENT.match(str(cells[0])))))
        sheets[title] = Grid(f"{path}, sheet {title!r}", rows, None)
    return sheets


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
    return "" if content is None else " ".join(tidy(str(content)).split())


def _is_uncalculated(typed: Any) -> bool:
    # A formula that can give "" is stored without a result too, and is meant to be empty.
    return isinstance(typed, str) and '""' not in typed
