"""The output folder: one command at a time, and earlier results kept."""

import fcntl
import os
import re
import shutil
import socket
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from subdiffx.results.files import SERIAL, discard, draft_of, make_folder, write_atomically, writing
from subdiffx.runtime.errors import InputError, OutputError
from subdiffx.runtime.parallel import Comm, anywhere, note, on_root, warn

__all__ = ["RUN_FILES", "OutputFolder", "write_atomically"]

# They are cleared in this order, so that no file outlasts one that it depends on.
RUN_FILES = (
    "summary.json",
    f"checkpoints/{SERIAL}.json",
    f"checkpoints/{SERIAL}-shared.bin",
    f"checkpoints/{SERIAL}-{SERIAL}.bin",
    "solution.xdmf",
    f"snapshots/u-{SERIAL}.h5",
    f"snapshots/mesh-{SERIAL}.h5",
    "series.csv",
    "series_errors.csv",
    "overview.png",
)


class OutputFolder:
    """Holds the folder for one command, which writes the names (or globs) in `own`."""

    def __init__(
        self,
        path: Path | str,
        comm: Comm,
        own: Sequence[str],
        *,
        inputs: Iterable[Path | str] = (),
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self.path = Path(path)
        self._comm = comm
        self._own = own
        self._inputs = [Path(name) for name in inputs]
        self._overwrite = overwrite
        self._resume = resume
        self._lock = _Lock(self.path / ".subdiffx.lock")
        # Results gather here on their way aside, so a move that is killed can be finished.
        self._moving = self.path / (".moving-" + re.sub(r"\W", "-", "".join(own[:1])))

    def __enter__(self) -> Self:
        try:
            self._claim()
            if on_root(self._comm, lambda: os.path.lexists(self._moving)):
                self._move_aside()
            if not self._resume:
                self.clear()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def clear(self) -> None:
        """Move earlier results aside or, with `overwrite`, remove them."""
        if self._overwrite and not on_root(self._comm, self._holds_an_input):
            on_root(self._comm, self._remove)
        else:
            self._move_aside()

    def _holds_an_input(self) -> bool:
        inputs = {path.resolve() for path in self._inputs}
        return any(path.resolve() in inputs for path in self._matching(self._own))

    def _claim(self) -> None:
        if not on_root(self._comm, self._create_and_lock):
            warn(self._comm, f"{self.path} cannot be locked: start no second run in it.")
        if anywhere(self._comm, not os.path.lexists(self._lock.path)):
            raise OutputError(
                f"Not every rank can see {self.path}. "
                "Choose an output folder on a file system that all nodes share."
            )

    def _create_and_lock(self) -> bool:
        with writing(self.path):
            for path in (self.path, *self.path.parents):
                if path.exists() and not path.is_dir():
                    raise InputError(
                        f"Cannot use {self.path} as the output folder: {path} is a file."
                    )
            make_folder(self.path)
            locked = self._lock.acquire()
            for draft in self._matching([str(draft_of(Path(name))) for name in self._own]):
                draft.unlink()
            return locked

    def _matching(self, patterns: Sequence[str]) -> list[Path]:
        found = (path for pattern in patterns for path in sorted(self.path.glob(pattern)))
        return [path for path in dict.fromkeys(found) if not path.is_dir()]

    def _remove(self) -> None:
        with writing(self.path):
            for path in self._matching(self._own):
                path.unlink()
        self._remove_empty_subfolders()

    def _move_aside(self) -> None:
        if target := on_root(self._comm, self._move):
            note(self._comm, f"Earlier results were moved to {target}")

    def _move(self) -> Path | None:
        with writing(self.path):
            for path in self._matching(self._own):
                target = self._moving / path.relative_to(self.path)
                make_folder(target.parent)
                shutil.move(path, target)
            if not self._moving.exists():
                return None
            self._remove_empty_subfolders()
            taken = (re.fullmatch(r"previous-([0-9]+)", path.name) for path in self.path.iterdir())
            number = 1 + max((int(match[1]) for match in taken if match), default=0)
            return self._moving.rename(self.path / f"previous-{number}")

    def _remove_empty_subfolders(self) -> None:
        for name in {Path(name).parent for name in self._own} - {Path()}:
            with suppress(OSError):
                (self.path / name).rmdir()


class _Lock:
    """A lock held by the kernel, which lets go of it however the process ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None

    def acquire(self) -> bool:
        """Take the lock. False means that the file system has no locks."""
        while True:
            # A killed run of another user, or of a container, leaves a file we can only read.
            foreign = self.path.exists() and not os.access(self.path, os.W_OK)
            descriptor = os.open(
                self.path, os.O_CREAT | (os.O_RDONLY if foreign else os.O_RDWR), 0o666
            )
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                holder = os.read(descriptor, 200).decode(errors="replace") or "still starting"
                os.close(descriptor)
                raise InputError(
                    f"{self.path.parent} is in use by another run ({holder}). "
                    "Wait for it to end, or choose another output folder with -o."
                ) from None
            except OSError:
                self._descriptor = descriptor
                return False
            # The last holder may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), self.path.stat()):
                    break
            os.close(descriptor)
        self._descriptor = descriptor
        with suppress(OSError):  # On a full disk, `overwrite` may yet make room.
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        return True

    def release(self) -> None:
        if self._descriptor is not None:
            discard(self.path)
            os.close(self._descriptor)
            self._descriptor = None
