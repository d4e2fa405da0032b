"""Numbers from cells, with either decimal mark and with separators between thousands."""

import math
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.phrases import shown
from subdiffx.tables.grids import Cell, Grid, Row

_Examples: TypeAlias = dict[str, tuple[Row, str]]

_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or any(form.fullmatch(cell) for form in _NUMBER.values())


def is_missing(cell: Cell) -> bool:
    return str(cell).lower() in _MISSING


def numbers_in(
    grid: Grid, rows: list[Row], columns: Sequence[int], notes: list[str], context: list[Row] | None
) -> list[Floats]:
    """The numbers of each column, with NaN for empty cells. `context` shows the decimal mark."""
    plain = {index: _plain_numbers([row.cells[index] for row in rows]) for index in columns}
    evidence = {
        index: _evidence(context or rows, index, first_only=plain[index] is not None)
        for index in columns
    }
    proven = {mark for proof, _ in evidence.values() for mark in proof}
    found = []
    for index in columns:
        mark = _decimal_mark(grid, *evidence[index], proven, notes)
        numbers = plain[index]
        if numbers is None or mark != ".":
            numbers = np.array([_to_number(grid, row, row.cells[index], mark) for row in rows])
        found.append(numbers)
    return found


def _plain_numbers(cells: list[Cell]) -> Floats | None:
    """The quick way, for a column in which every number is spelt as Python spells it."""
    if _NOT_PLAIN.search("".join(map(str, cells))):
        return None
    try:
        numbers = np.array([float(cell) if cell != "" else math.nan for cell in cells])
    except ValueError:
        return None
    return None if np.isinf(numbers).any() else numbers


def _evidence(rows: list[Row], index: int, *, first_only: bool) -> tuple[_Examples, _Examples]:
    """By decimal mark, the first cell that can have no other, and the first like 1.234."""
    proof: _Examples = {}
    doubtful: _Examples = {}
    for row in rows:
        if proof and first_only:
            break
        if isinstance(cell := row.cells[index], str) and not cell.isdigit():
            marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                proof.setdefault(marks[0], (row, cell))
            elif _AMBIGUOUS.fullmatch(cell):
                doubtful.setdefault(cell[-4], (row, cell))
    return proof, doubtful


def _decimal_mark(
    grid: Grid, proof: _Examples, doubtful: _Examples, proven_in_file: set[str], notes: list[str]
) -> str:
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
    if is_missing(cell):
        return math.nan
    if _NUMBER[mark].fullmatch(cell):
        digits = re.sub(rf"[^-+\deEdD{mark}]", "", cell).replace(mark, ".")
        if math.isfinite(value := float(digits.lower().replace("d", "e"))):
            return value
    if cell.startswith("="):
        hint = "the formula has no stored result, so open the workbook and save it again"
    elif re.search(r"\d[:/-]\d", cell):
        hint = "give the time since the start as a plain number, not a date or a clock time"
    elif re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
        hint = "write a negative number with a minus sign before it"
    elif re.match(r"[-+]?[\d.,]+ ?[^\d\s.,]+$", cell):
        hint = "leave units and % out of the cells"
    else:
        hint = "empty the cell, start the line with # to skip it, or name the lines to read"
    raise grid.error(row, f"{shown(cell)} is not a finite number; {hint}")
