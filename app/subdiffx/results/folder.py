"""The output folder: one command at a time, and earlier results kept."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from subdiffx.results.files import SERIAL, draft_of, make_folder, write_atomically, writing
from subdiffx.results.lock import FolderLock
from subdiffx.results.recognition import recognise_run
from subdiffx.results.record import Record, is_file_or_link, next_previous
from subdiffx.results.visibility import wait_for
from subdiffx.runtime.errors import InputError, OutputError
from subdiffx.runtime.parallel import Comm, anywhere, note, on_root, warn

__all__ = ["RUN_FILES", "OutputFolder", "write_atomically"]

# They are cleared in this order, so that no file outlasts one that it depends on.
RUN_FILES = (
    "summary.json",
    f"checkpoints/{SERIAL}.json",
    f"checkpoints/{SERIAL}-shared.bin",
    f"checkpoints/{SERIAL}-{SERIAL}.bin",
    "refined_mesh.npz",
    "solution.xdmf",
    f"snapshots/u-{SERIAL}.h5",
    f"snapshots/mesh-{SERIAL}.h5",
    "series.csv",
    "series_errors.csv",
    "overview.png",
)


class OutputFolder:
    """Holds the folder for one command, which writes the names (or globs) in `own`.

    It removes or replaces only what we wrote, and never one of the command's `inputs`. Anything
    else under one of those names is moved aside.
    """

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
        self._lock = FolderLock(self.path)
        self._held = ExitStack()
        self._record: Record  # on rank 0, once the folder is locked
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
            self._held.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def clear(self) -> None:
        """Move earlier results aside or, with `overwrite`, remove those that are ours."""
        moved_inputs = on_root(self._comm, self._inputs_in_the_way)
        # An input may need its neighbours, as an index needs its snapshots, so all move together.
        if self._overwrite and not moved_inputs:
            on_root(self._comm, self._remove_ours)
            self._move_aside("Files that are not known to be as subdiffx wrote them")
        else:
            self._move_aside()
        if moved_inputs:
            note(self._comm, f"Among them is this command's input: {', '.join(moved_inputs)}")

    def _claim(self) -> None:
        if not on_root(self._comm, self._create_and_lock):
            warn(self._comm, f"{self.path} cannot be locked: start no second run in it.")
        # A node's own folder of this name may hold the lock file of another run.
        signature = on_root(self._comm, self._lock.signature)
        if anywhere(self._comm, self._comm.rank > 0 and not wait_for(self._lock.path, signature)):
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
            self._held.callback(self._lock.release)
            self._record = Record(self.path, _with_data_files(self._inputs))
            self._held.enter_context(self._record.opened())
            if "summary.json" in self._own:
                recognise_run(self._record)
            for draft in self._matching([str(draft_of(Path(name))) for name in self._own]):
                draft.unlink()
            return locked

    def _matching(self, patterns: Sequence[str]) -> list[Path]:
        found = (path for pattern in patterns for path in sorted(self.path.glob(pattern)))
        return [path for path in dict.fromkeys(found) if is_file_or_link(path)]

    def _inputs_in_the_way(self) -> list[str]:
        found = filter(self._record.is_input, self._matching(self._own))
        return [str(path.relative_to(self.path)) for path in found]

    def _remove_ours(self) -> None:
        with writing(self.path):
            for path in filter(self._record.is_ours, self._matching(self._own)):
                path.unlink()

    def _move_aside(self, what: str = "Earlier results") -> None:
        if target := on_root(self._comm, self._move):
            note(self._comm, f"{what} were moved to {target}")

    def _move(self) -> Path | None:
        with writing(self.path):
            for path in self._matching(self._own):
                target = self._moving / path.relative_to(self.path)
                make_folder(target.parent)
                shutil.move(path, target)
            self._record.forget_missing()
            self._record.save()
            self._remove_empty_subfolders()
            return self._moving.rename(next_previous(self.path)) if self._moving.exists() else None

    def _remove_empty_subfolders(self) -> None:
        for name in {Path(name).parent for name in self._own} - {Path()}:
            with suppress(OSError):
                (self.path / name).rmdir()


def _with_data_files(inputs: Iterable[Path]) -> Iterator[Path]:
    """The inputs, and the HDF5 files to which those in XDMF point."""
    for path in inputs:
        yield path
        if path.suffix.lower() in (".xdmf", ".xmf") and path.is_file():
            with suppress(OSError):
                for name in re.findall(rb">\s*([^<>]+\.h5):", path.read_bytes()):
                    yield path.parent / os.fsdecode(name)
