"""Compiles forms in a cache that survives killed compilers and read-only homes."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from subdiffx import compat
from subdiffx.errors import OutputError, SolverError
from subdiffx.parallel import Comm, together


def compile_form(comm: Comm, form: Any) -> Any:
    with ExitStack() as stack:
        with together(comm):
            folder = cache_folder()
            if comm.rank == 0:  # DOLFINx compiles there, and the others load the result
                stack.enter_context(_exclusive(folder))
        try:
            return compat.compile_form(form, folder)
        except RuntimeError as error:
            raise SolverError(
                f"DOLFINx could not compile a form in {folder}. It needs a C compiler, the "
                f"Python headers and some disk space. ({error})"
            ) from error


@cache
def cache_folder() -> Path:
    """Our own folder, so that clearing locks cannot disturb other programs' compilers."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "subdiffx"
    spare = Path(tempfile.gettempdir()) / f"subdiffx-forms-{os.getuid()}"
    for candidate in (usual, spare):
        with suppress(OSError, RuntimeError):
            folder = candidate.expanduser()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so a folder that another user planted will not do.
            if candidate is usual or folder.lstat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    raise OutputError(
        f"compiled forms can be kept neither in {usual} nor in {spare}; "
        "set XDG_CACHE_HOME to a folder that you can write to"
    )


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    """While we hold the kernel's lock, FFCx's own lock files can only be those of the dead."""
    with (folder / "lock").open("w") as lock:
        with suppress(OSError):  # without locks, at worst two compiles collide and one fails
            fcntl.flock(lock, fcntl.LOCK_EX)
        names = {path.name for path in folder.iterdir()}
        for name in names:
            if name.endswith(".c") and f"{name}.cached" not in names:
                for leftover in folder.glob(f"{name[:-1]}*"):
                    leftover.unlink(missing_ok=True)
        yield
