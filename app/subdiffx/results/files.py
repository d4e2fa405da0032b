"""Writing files so that they are whole or absent, and saying why when that fails.

In a folder that an `OutputFolder` holds, `publish`, `write_atomically` and `discard` keep its
record, and move aside whatever is not ours.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from subdiffx.results.record import checksum_of, record_of
from subdiffx.runtime.errors import OutputError

SERIAL = "[0-9]" * 6
"""The glob for the six digits that number our files."""

_FULL = "Free some space, or choose another output folder."
_FORBIDDEN = "Choose an output folder that you may write to."
_ADVICE = {
    errno.ENOSPC: f"the disk is full. {_FULL}",
    errno.EDQUOT: f"the disk quota is used up. {_FULL}",
    errno.EACCES: f"permission denied. {_FORBIDDEN}",
    errno.EPERM: f"permission denied. {_FORBIDDEN}",
    errno.EROFS: f"the file system is read-only. {_FORBIDDEN}",
    errno.EEXIST: "a file of that name is in the way.",
    errno.EISDIR: "a folder of that name is in the way.",
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into an OutputError that names `path` and the cause."""
    try:
        yield
    except OSError as error:
        cause = _ADVICE.get(error.errno or 0, f"{error.strerror or error}.")
        raise OutputError(f"Cannot write {path}: {cause}") from error


def draft_of(path: Path) -> Path:
    """Where `path` is written before it is renamed into place."""
    return path.with_name(f".{path.name}.draft")


def discard(path: Path) -> None:
    """Remove a file if possible, without hiding the error that made it useless. For rank 0."""
    with suppress(OSError):
        if record := record_of(path):
            record.protect(path)
            record.forget(path)
        path.unlink()


def discard_draft(path: Path) -> None:
    with suppress(OSError):
        draft_of(path).unlink()


def make_folder(path: Path) -> None:
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)


def sync(descriptor: int) -> None:
    """Wait until a file or folder is on the disk, where the file system can tell."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
            raise


def sync_folder(path: Path) -> None:
    """Make the names in a folder survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Rename the finished draft of `path` into place. For rank 0."""
    draft = draft_of(path)
    if record := record_of(path):
        record.protect(path)
        record.add(path, checksum_of(draft))
        record.save()
    draft.replace(path)
    sync_folder(path.parent)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` so that readers see the old content or the new. For one rank."""
    if isinstance(content, str):
        content = content.encode("utf-8", "backslashreplace")
    with writing(path):
        try:
            with draft_of(path).open("wb") as file:
                file.write(content)
                file.flush()
                sync(file.fileno())
            publish(path)
        except BaseException:
            discard_draft(path)
            raise
