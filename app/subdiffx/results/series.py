"""series.csv: one row per time, growing while the run goes on."""

import csv
import io
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np
from pydantic_core import to_json

from subdiffx.results import files
from subdiffx.results.record import NAME, record_of
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, OutputError
from subdiffx.runtime.parallel import Comm, together

_NUMBER = re.compile(rb"[\s\"]*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)[\s\"]*", re.IGNORECASE)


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
        self._record = record_of(path)
        self._rows = keep_rows
        self._text_checksum = self._number_checksum = 0
        with together(comm):
            if self._writes:
                kept = _earlier_rows(path, columns, keep_rows) if keep_rows else np.empty((0, 0))
                text = _header(columns).encode("utf-8", "backslashreplace") + _lines(kept)
                self._text_checksum, self._number_checksum = zlib.crc32(text), _checksum(kept)
                if self._record:
                    self._record.add_rows(path, keep_rows, self._number_checksum)
                files.write_atomically(path, text)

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
        text_checksum = zlib.crc32(unwritten, self._text_checksum)
        number_checksum = _checksum(rows, self._number_checksum)
        if self._record:
            self._record.add(self._path, text_checksum)
            if sync:  # a checkpoint may follow, and a resume will ask for just these rows
                self._record.add_rows(self._path, self._rows + len(rows), number_checksum)
            self._record.save()
        with files.writing(self._path), self._path.open("r+b", buffering=0) as file:
            whole = file.seek(0, io.SEEK_END)
            try:
                while unwritten:
                    unwritten = unwritten[file.write(unwritten) :]
            except OSError:
                file.truncate(whole)
                raise
            self._pending.clear()
            self._rows += len(rows)
            self._text_checksum, self._number_checksum = text_checksum, number_checksum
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


def is_as_written(content: bytes) -> bool:
    """Whether every row of a series file is spelt as the writer spells it."""
    with suppress(ValueError, csv.Error):
        body = _split(content)[1]
        lines = body.split(b"\n")[:-1]
        return body == (_lines(np.loadtxt(lines, delimiter=",", ndmin=2)) if any(lines) else b"")
    return False


def _checksum(rows: Floats, start: int = 0) -> int:
    """Of the numbers, however they are spelt. Text does not keep the sign of a NaN."""
    return zlib.crc32(np.where(np.isnan(rows), np.nan, rows).astype("<f8").tobytes(), start)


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


def _earlier_rows(path: Path, columns: Sequence[str], count: int) -> Floats:
    """The first `count` rows of a file that a spreadsheet or an editor may have saved."""
    try:
        found, body = _split(path.read_bytes())
    except (OSError, csv.Error) as error:
        raise _refusal(path, getattr(error, "strerror", error)) from error
    if found != list(columns):
        raise _refusal(path, f"its columns are {found}, but this run has {list(columns)}")
    record = record_of(path)
    expected = record.checksum_of_rows(path, count) if record else None
    lines = body.split(b"\n")
    if expected is None:  # only a checksum can tell an unfinished last line from a whole one
        lines.pop()
    lines = list(islice(filter(_holds_numbers, lines), count))
    if len(lines) < count:
        raise _refusal(
            path, f"it has {len(lines)} whole rows, but the checkpoint comes after {count}"
        )
    if widths := {line.count(b",") + 1 for line in lines} - {len(columns)}:
        raise _refusal(path, f"a row has {min(widths)} cells for {len(columns)} columns")
    try:
        rows = np.loadtxt(lines, delimiter=",", quotechar='"', comments=None, ndmin=2)
    except ValueError as error:
        raise _refusal(path, f"its rows are not all numbers ({error})") from error
    if not (np.diff(rows[:, 0]) > 0).all():
        raise _refusal(path, "its times do not increase from row to row")
    if expected not in (None, _checksum(rows)):
        raise _refusal(
            path,
            "its numbers are not those that the run wrote: they were rounded or edited, or a row "
            f"is missing. Restore the file or, to go on with it as it is, delete {NAME} beside it",
        )
    return rows


def _holds_numbers(line: bytes) -> bool:
    """False for an empty row, a row of units or a remark."""
    if _NUMBER.fullmatch(line.partition(b",")[0]):
        return True
    cells = line.split(b",")
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)


def _refusal(path: Path, cause: object) -> InputError:
    return InputError(f"Cannot continue {path}: {cause}.")
