"""A bar with the time left on a terminal, and plain lines in a log."""

import shutil
import time

from subdiffx.cli.console import reaches_terminal

_LOG_SECONDS = 30.0
_BAR_WIDTH = 30


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


class ProgressBar:
    """Call it with the steps or rows done and their total."""

    def __init__(self, unit: str = "step") -> None:
        self._unit = unit
        self._terminal = reaches_terminal(1)
        self._marks: list[tuple[float, int]] = []
        self._logged = (-_LOG_SECONDS, -1)
        self._open_line = False

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        # The first steps are the slowest, so only the later ones tell what is to come.
        self._marks = [*self._marks[-40:], (now, done)]
        then, before = self._marks[len(self._marks) // 3]
        text = f"{self._unit} {done}/{total} ({100 * done // total}%)"
        if before < done < total:
            text += f", {duration((now - then) * (total - done) / (done - before))} left"
        if self._terminal:
            filled = _BAR_WIDTH * done // total
            line = f"[{'#' * filled:-<{_BAR_WIDTH}}] {text}"[: shutil.get_terminal_size()[0] - 1]
            print(f"\r\x1b[K{line}", end="", flush=True)
            self._open_line = True
        elif now >= self._logged[0] + _LOG_SECONDS or 10 * done // total > self._logged[1]:
            print(text, flush=True)
            self._logged = (now, 10 * done // total)
        if done == total:
            self.close()

    def close(self) -> None:
        if self._open_line:
            print(flush=True)
            self._open_line = False
