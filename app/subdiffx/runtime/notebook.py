"""Progress in a notebook: one line for all the solves of a cell, which goes when the cell ends."""

import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.25


def notebook_shell() -> Any:
    """IPython's shell, if this process is a Jupyter kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return shell if hasattr(shell, "kernel") else None


def solve_started() -> Callable[[int, int], None] | None:
    """What to call with the work done and the whole of it, if there is a notebook to show them."""
    shell = notebook_shell()
    if shell is None or threading.current_thread() is not threading.main_thread():
        return None
    # A pool's forked worker has the shell, but not its connection.
    if (pool := sys.modules.get("multiprocessing")) and pool.parent_process():
        return None
    line = _line_of(shell)
    line.solves += 1
    return line.show


class _ProgressLine:
    def __init__(self, shell: Any) -> None:
        self._handle: Any = None
        self._begin()
        shell.events.register("pre_run_cell", self._begin)
        shell.events.register("post_run_cell", self._end)

    def _begin(self, *_: object) -> None:
        self.solves = 0
        self._started = time.monotonic()
        self._due = self._started + _QUIET_SECONDS

    def _end(self, *_: object) -> None:
        if self._handle:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)
            self._handle = None

    def show(self, done: int, whole: int) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _REFRESH_SECONDS
        text = f"solve {self.solves}: {100 * done // whole}%, {now - self._started:.0f} s so far"
        bar = f'<progress value="{done}" max="{whole}"></progress> {text}'
        content = {"text/plain": text, "text/html": bar}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            display = sys.modules["IPython.display"].display
            self._handle = display(content, raw=True, display_id=True)


_line_of = cache(_ProgressLine)
