"""The record of what we wrote in an output folder. Only that may be removed or replaced."""

import json
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from subdiffx.runtime.parallel import note

NAME = ".subdiffx.record"

_CHECKPOINT_PART = re.compile(r"checkpoints/[0-9]{6}-([0-9]{6}|shared)\.bin")
_ROW_CHECKSUMS = 4  # two checkpoints are kept, and a third may be on its way
_open_records: dict[Path, "Record"] = {}


class Record:
    """Files are known by the CRC-32 of their content, so a folder may be copied or moved.

    It lives on rank 0. Losing it is safe: a file that is not known is moved aside.
    """

    def __init__(self, folder: Path, inputs: Iterable[Path] = ()) -> None:
        self.folder = Path(os.path.abspath(folder))  # noqa: PTH100  (keeps links, unlike resolve)
        self._inputs = {os.path.realpath(path) for path in inputs}
        self._files: dict[str, list[int]] = {}
        self._rows: dict[str, dict[str, int]] = {}
        self._aside: Path | None = None
        self.parts: dict[str, int | None] = {}
        """The checkpoint parts that were found here, each with the checksum in its manifest."""
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads((self.folder / NAME).read_bytes())
            self._files = {name: list(sums) for name, sums in stored["files"].items()}
            self._rows = {name: dict(sums) for name, sums in stored["rows"].items()}

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Within this block, `record_of` finds it for any file in the folder."""
        _open_records[self.folder] = self
        try:
            yield
        finally:
            del _open_records[self.folder]

    def knows(self, path: Path) -> bool:
        return self._name(path) in self._files

    def is_input(self, path: Path) -> bool:
        return os.path.realpath(path) in self._inputs

    def is_ours(self, path: Path) -> bool:
        """Whether the file is as we wrote it, and not an input of this command."""
        if path.is_symlink() or not path.is_file() or self.is_input(path):
            return False
        name = self._name(path)
        if name in self.parts:
            return self.parts[name] is not None and checksum_of(path) == self.parts[name]
        if _CHECKPOINT_PART.fullmatch(name):  # some rank of this run has written it
            return True
        return name in self._files and checksum_of(path) in self._files[name]

    def add(self, path: Path, checksum: int | None) -> None:
        """Save this before the content is written. The last one stays valid, in case of a kill."""
        if checksum is not None:
            name = self._name(path)
            earlier = [other for other in self._files.get(name, []) if other != checksum]
            self._files[name] = [*earlier[-1:], checksum]

    def add_rows(self, path: Path, count: int, checksum: int) -> None:
        """Note the checksum of the numbers in the first `count` rows of a table."""
        name = self._name(path)
        earlier = [entry for entry in self._rows.get(name, {}).items() if int(entry[0]) < count]
        self._rows[name] = dict([*earlier, (str(count), checksum)][-_ROW_CHECKSUMS:])

    def checksum_of_rows(self, path: Path, count: int) -> int | None:
        return self._rows.get(self._name(path), {}).get(str(count))

    def forget(self, path: Path) -> None:
        for table in (self._files, self._rows, self.parts):
            table.pop(self._name(path), None)

    def forget_missing(self) -> None:
        for name in [*self._files, *self._rows, *self.parts]:
            if not os.path.lexists(self.folder / name):
                self.forget(self.folder / name)

    def save(self) -> None:
        """A failure is left to the write that follows, which can name a file the user knows."""
        path, draft = self.folder / NAME, self.folder / f"{NAME}.draft"
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            if not self._files:
                path.unlink(missing_ok=True)
                return
            try:
                draft.write_text(json.dumps({"files": self._files, "rows": self._rows}))
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def protect(self, path: Path) -> None:
        """Move `path` aside, unless it is ours to remove or replace."""
        if not is_file_or_link(path) or self.is_ours(path):
            return
        name = self._name(path)
        if self._aside is None or os.path.lexists(self._aside / name):
            self._aside = next_previous(self.folder)
        target = self._aside / name
        target.parent.mkdir(parents=True, exist_ok=True)
        cause = "an input" if self.is_input(path) else "not known to be as subdiffx wrote it"
        shutil.move(path, target)
        note(MPI.COMM_SELF, f"{name} is {cause}, so it was moved to {target}")

    def _name(self, path: Path) -> str:
        return os.path.relpath(path, self.folder)


def record_of(path: Path) -> Record | None:
    """The record of the output folder that this process holds, if `path` lies in one."""
    folders = Path(os.path.abspath(path)).parents  # noqa: PTH100
    return next((_open_records[folder] for folder in folders if folder in _open_records), None)


def checksum_of(path: Path) -> int | None:
    """The CRC-32 of a file; None if it cannot be read."""
    checksum = 0
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                checksum = zlib.crc32(block, checksum)
    except OSError:
        return None
    return checksum


def is_file_or_link(path: Path) -> bool:
    return path.is_symlink() or (path.exists() and not path.is_dir())


def next_previous(folder: Path) -> Path:
    """The next free `previous-N` in an output folder."""
    taken = (re.fullmatch(r"previous-([0-9]+)", path.name) for path in folder.iterdir())
    return folder / f"previous-{1 + max((int(match[1]) for match in taken if match), default=0)}"
