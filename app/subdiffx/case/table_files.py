"""From points or a file to a table. A file is read again only when its contents change."""

import hashlib
import time
from functools import lru_cache
from pathlib import Path

import numpy as np

from subdiffx.case.expressions.table import Axis, Table
from subdiffx.case.messages import warn
from subdiffx.case.values import Point
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import counted
from subdiffx.tables.columns import read_columns
from subdiffx.tables.images import read_grid

_SETTLED_SECONDS = 3
"""A file changed more lately could change again within one tick of its time stamp."""


def contents_key(path: Path) -> str:
    """A hash of the file, taken anew only if its size or time stamps could hide a change."""
    try:
        status = path.stat()
        stamp = status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
        settled = time.time() - status.st_ctime > _SETTLED_SECONDS
        return (_hash if settled else _hash.__wrapped__)(path, stamp)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@lru_cache(maxsize=64)
def _hash(path: Path, _stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=16)
def table_from_columns(
    path: Path,
    _contents: str,
    columns: tuple[str | int, ...],
    lines: tuple[int, ...],
    sheet: str | int | None,
    between: str,
) -> Table:
    found = read_columns(path, columns or None, lines=lines or None, sheet=sheet)
    for note in found.notes:
        warn(note)
    positions, values = found.values
    if (fault := _disorder(positions)) is not None:
        raise InputError(f"{path}, line {found.lines[fault[0]]}: {fault[1]}")
    return _curve(positions, values, between)


def table_from_points(points: tuple[Point, ...], between: str) -> Table:
    positions, values = np.array(points).T
    if (fault := _disorder(positions)) is not None:
        raise InputError(f"at point {fault[0] + 1}, {fault[1]}")
    return _curve(positions, values, between)


@lru_cache(maxsize=4)
def table_from_grid(path: Path, _contents: str, bounds: tuple[Point, ...], between: str) -> Table:
    """Pixels fill the bounds, and each value belongs to the centre of its pixel."""
    values = read_grid(path)
    if values.ndim != len(bounds):
        shape = " x ".join(map(str, values.shape))
        pairs = counted(values.ndim, "[low, high] pair")
        raise InputError(f"{path} has {shape} values, so bounds needs {pairs}, not {len(bounds)}")
    axes = []
    for (low, high), size in zip(bounds, values.shape, strict=True):
        edges = np.linspace(low, high, size + 1)
        stepwise = between != "linear" or size == 1
        axes.append(Axis(edges[1:-1] if stepwise else (edges[:-1] + edges[1:]) / 2, stepwise))
    return Table(axes, values)


def _disorder(positions: Floats) -> tuple[int, str] | None:
    """The first row at which the first column stops going one way, and the cause."""
    steps = np.diff(positions)
    backwards = np.flatnonzero(steps * (-1 if (steps < 0).sum() > (steps > 0).sum() else 1) < 0)
    if backwards.size:
        row = int(backwards[0]) + 1
        pair = f"{positions[row]:.15g} follows {positions[row - 1]:.15g}"
        return row, f"the first column must be in order, but {pair}"
    repeats = np.flatnonzero((steps[1:] == 0) & (steps[:-1] == 0))
    if repeats.size:
        row = int(repeats[0]) + 2
        return row, f"{positions[row]:.15g} comes a third time; twice makes a jump"
    return None


def _curve(positions: Floats, values: Floats, between: str) -> Table:
    if positions[0] > positions[-1]:
        positions, values = positions[::-1], values[::-1]
    if between == "linear" and positions.size > 1:
        return Table([Axis(np.ascontiguousarray(positions), stepwise=False)], values)
    knots = (positions[:-1] + positions[1:]) / 2 if between == "nearest" else positions[1:]
    changes = np.diff(values) != 0
    return Table([Axis(knots[changes], stepwise=True)], values[np.r_[True, changes]])
