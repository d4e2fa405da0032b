"""Where a command's words go: from rank 0 alone, and never at the cost of the run."""

import logging
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO


@contextmanager
def console(*, speaks: bool) -> Iterator[None]:
    """Route printing and the package's notes and warnings."""
    # Its advice about a read-only home and its font cache is not the user's concern.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    log = logging.getLogger("subdiffx")
    handlers, level, propagate = log.handlers, log.level, log.propagate
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    out: Any = _Stream(sys.stdout if speaks else None)
    err: Any = _Stream(sys.stderr if speaks else None)
    try:
        with redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():
            # The error that follows an overflow says more.
            warnings.filterwarnings("ignore", "overflow|invalid value", RuntimeWarning)
            yield
    finally:
        out.flush()
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)


class _Stream:
    """Goes silent when its reader has gone or its disk is full, as after Ctrl-C on `| tee`."""

    def __init__(self, target: TextIO | None) -> None:
        self._target = target

    def write(self, text: str) -> int:
        if self._target:
            encoding = self._target.encoding or "utf-8"
            with self._silenced_on_failure(self._target):
                self._target.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        if self._target:
            with self._silenced_on_failure(self._target):
                self._target.flush()

    def isatty(self) -> bool:
        return bool(self._target and self._target.isatty())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)

    @staticmethod
    @contextmanager
    def _silenced_on_failure(target: TextIO) -> Iterator[None]:
        try:
            yield
        except OSError:
            with suppress(OSError):  # Python flushes once more at exit
                os.dup2(os.open(os.devnull, os.O_WRONLY), target.fileno())


class _Messages(logging.Handler):
    """Says each thing once, however many solves a command makes."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._said:
            self._said.add(message)
            kind = "warning" if record.levelno >= logging.WARNING else "note"
            clear_bar = "\r\x1b[K" if reaches_terminal(2) else ""
            print(f"{clear_bar}{kind}: {message}", file=sys.stderr, flush=True)


def reaches_terminal(descriptor: int) -> bool:
    """mpirun gives its ranks pipes or terminals of its own, so ask where its output goes."""
    import psutil

    with suppress(OSError, psutil.Error):
        if os.environ.get("TERM") == "dumb" or stat.S_ISREG(os.fstat(descriptor).st_mode):
            return False
        for parent in psutil.Process().parents()[:4]:
            if parent.name().startswith(("mpirun", "mpiexec", "orterun", "prterun")):
                target = Path(f"/proc/{parent.pid}/fd/{descriptor}").readlink()
                return str(target).startswith(("/dev/pts", "/dev/tty"))
    return os.isatty(descriptor)
