"""series.csv: one row per step, growing while the run goes on."""

import csv
import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np
from pydantic_core import to_json

from subdiffx.results import files
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, OutputError
from subdiffx.runtime.parallel import Comm, together


class SeriesWriter:
    """Appends rows on rank 0, after the first `keep_rows` rows of an earlier file."""

    def __init__(
        self, path: Path, comm: Comm, columns: Sequence[str], *, keep_rows: int = 0
    ) -> None:
        self._path = path
        self._comm = comm
        self._width = len(columns)
        self._writes = comm.rank == 0
        self._pending: list[tuple[float, ...]] = []
        with together(comm):
            if self._writes and keep_rows:
                _keep_rows(path, columns, keep_rows)
            elif self._writes:
                files.write_atomically(path, _header(columns))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.flush(sync=True)
        elif self._writes:
            # The other ranks may not have failed, so do not wait for them.
            with suppress(OutputError):
                self._write_pending(sync=False)

    def append(self, row: Sequence[float]) -> None:
        """Queue a row for the next flush. Does not communicate."""
        if self._writes:
            self._pending.append(tuple(row))

    def flush(self, sync: bool = False) -> None:
        """Write the queued rows; with `sync`, wait until they are on the disk."""
        with together(self._comm):
            if self._writes and (self._pending or sync):
                self._write_pending(sync)

    def _write_pending(self, sync: bool) -> None:
        rows = np.array(self._pending, dtype=np.float64).reshape(len(self._pending), self._width)
        unwritten = memoryview(_lines(rows))
        with files.writing(self._path), self._path.open("r+b", buffering=0) as file:
            whole = file.seek(0, io.SEEK_END)
            try:
                while unwritten:
                    unwritten = unwritten[file.write(unwritten) :]
            except OSError:
                file.truncate(whole)
                raise
            self._pending.clear()
            if sync:
                files.sync(file.fileno())


def read_series(path: Path) -> dict[str, Floats]:
    """The columns of a series file, less an unfinished last line. For one rank."""
    try:
        columns, body = _split(path.read_bytes())
        lines = body.split(b"\n")[:-1]
        table = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, len(columns)))
        return dict(zip(columns, np.ascontiguousarray(table.T), strict=True))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def _header(columns: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(columns)  # Its own line ending makes it quote both CR and LF.
    return text.getvalue().removesuffix("\r\n") + "\n"


def _lines(rows: Floats) -> bytes:
    """The shortest digits that read back exactly, as `repr` gives, but several times faster."""
    text = to_json(rows.tolist())[2:-2].replace(b"],[", b"\n")
    return text.replace(b"NaN", b"nan").replace(b"Infinity", b"inf") + b"\n" if text else b""


def _split(content: bytes) -> tuple[list[str], bytes]:
    """The column names, which may hold quoted line breaks, and what follows them."""
    stream = io.BytesIO(content)
    columns = next(csv.reader(line.decode("utf-8-sig", "replace") for line in stream), [])
    return columns, stream.read()


def _keep_rows(path: Path, columns: Sequence[str], count: int) -> None:
    try:
        content = path.read_bytes()
        found, body = _split(content)
    except (OSError, csv.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"Cannot continue {path}: {cause}.") from error
    if found != list(columns):
        raise InputError(
            f"Cannot continue {path}: its columns are {found}, but this run has {list(columns)}."
        )
    *rows, rest = body.split(b"\n", count)
    if len(rows) < count:
        raise InputError(
            f"Cannot continue {path}: it has {len(rows)} whole rows, "
            f"but the checkpoint comes after {count}."
        )
    with files.writing(path), path.open("r+b") as file:
        file.truncate(len(content) - len(rest))
