"""The errors that subdiffx raises on purpose. Each is raised on every rank at once."""

import traceback
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


class SubdiffxError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1

    def _render_traceback_(self) -> list[str]:
        """For IPython: the user's own lines and the message, which our frames would bury."""
        frames = traceback.extract_tb(self.__traceback__)[1:]  # the first is IPython's
        theirs = [frame for frame in frames if _PACKAGE not in Path(frame.filename).parents]
        lines = [f"{frame.name}, line {frame.lineno}: {frame.line}" for frame in theirs]
        return [*lines, f"{type(self).__name__}: {self}"]


class InputError(SubdiffxError, ValueError):
    """A case, mesh, data file or option that cannot be used as given."""

    exit_status = 2


class SolverError(SubdiffxError, RuntimeError):
    """The input was accepted, but the solve failed."""


class OutputError(SubdiffxError):
    """Results could not be written."""


class StoppedError(SubdiffxError):
    """A signal stopped the run, after it had written a checkpoint."""
