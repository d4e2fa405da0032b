"""Compiles forms in a cache that survives killed compilers and read-only homes."""

import fcntl
import logging
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from subdiffx.runtime import compat
from subdiffx.runtime.errors import OutputError, SolverError
from subdiffx.runtime.parallel import Comm, note, together

_RETRY_SECONDS = 0.05
_SILENT_RETRIES = 400


def compile_form(comm: Comm, form: Any) -> Any:
    with compiling(comm) as folder:
        return compat.compile_form(form, folder)


@contextmanager
def compiling(comm: Comm) -> Iterator[Path]:
    """Give the cache folder for a collective call that may start the C compiler."""
    with ExitStack() as stack:
        with together(comm):
            folder = cache_folder()
            _avoid_unreadable_settings(folder)
            if comm.rank == 0:  # DOLFINx compiles there, and the others load the result
                _lock(comm, stack.enter_context((folder / "lock").open("a")))
                _remove_unfinished(folder)
        with together(comm):
            if comm.rank > 0:  # on a node with a cache of its own, one of them gets that lock
                file = stack.enter_context((folder / "lock").open("a"))
                with suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _remove_unfinished(folder)
        stack.enter_context(_quiet_root_logger())
        try:
            yield folder
        except MemoryError:
            raise
        except Exception as error:  # each layer down to the compiler has its own kinds
            raise SolverError(
                f"DOLFINx could not compile a form in {folder}. It needs a C compiler, the "
                f"Python headers and some disk space. ({error})"
            ) from error
        comm.Barrier()  # the lock must last until no rank can still be compiling


@cache
def cache_folder() -> Path:
    """Our own folder, so that clearing locks cannot disturb other programs' compilers."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "subdiffx"
    spare = Path(tempfile.gettempdir()) / f"subdiffx-forms-{os.getuid()}"
    for candidate in (usual, spare):
        with suppress(OSError, RuntimeError):
            folder = candidate.expanduser().absolute()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so a folder that another user planted will not do.
            if candidate is usual or folder.lstat().st_uid == os.getuid():
                # Not a file: one that is removed while open leaves a stray name on NFS.
                tempfile.TemporaryDirectory(dir=folder).cleanup()
                (folder / "lock").open("a").close()
                return folder
    raise OutputError(
        f"compiled forms can be kept neither in {usual} nor in {spare}; "
        "set XDG_CACHE_HOME to a folder that you can write to"
    )


def _avoid_unreadable_settings(spare: Path) -> None:
    """DOLFINx and FFCx do without a missing settings folder, but fail on one they cannot enter."""
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser()
    try:
        with suppress(FileNotFoundError):
            (settings / "dolfinx").stat()
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = str(spare)


def _lock(comm: Comm, file: TextIO) -> None:
    """Wait for the kernel's lock, which lasts until the file is closed or the process ends."""
    for attempt in count():
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if attempt == _SILENT_RETRIES:
                note(comm, f"Waiting for another run, perhaps suspended, that holds {file.name}.")
            time.sleep(_RETRY_SECONDS)
        except OSError:  # without locks, at worst two compiles collide and one fails
            break
    return None


def _remove_unfinished(folder: Path) -> None:
    """While we hold the lock, an unfinished module can only be that of a dead compiler.

    FFCx takes NAME.c for a lock, and NAME.c.cached for the proof that the library exists.
    """
    # Plain names: with paths, a well-used cache would take most of the time of a small solve.
    names = os.listdir(folder)  # noqa: PTH208
    files = [(name, *name.partition(".")) for name in names if name.startswith("libffcx_")]
    marked = {module for _, module, _, ending in files if ending == "c.cached"}
    built = {module for name, module, *_ in files if name.endswith(".so")}
    sources = {module for _, module, _, ending in files if ending == "c"}
    finished = marked & built & sources
    for name, module, *_ in files:
        if module not in finished:
            (folder / name).unlink(missing_ok=True)


@contextmanager
def _quiet_root_logger() -> Iterator[None]:
    """The build tools log each command to the root logger, and leave it changed."""
    root = logging.getLogger()
    handlers, level = root.handlers, root.level
    root.handlers = [logging.NullHandler()]
    try:
        yield
    finally:
        root.handlers = handlers
        root.setLevel(level)
