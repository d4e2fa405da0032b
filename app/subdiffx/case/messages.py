"""Errors in a case, each with the key that it concerns."""

import logging
from typing import TypeAlias

from subdiffx.runtime.errors import InputError
from subdiffx.runtime.launcher import launch_rank

Key: TypeAlias = tuple[str | int, ...]

DECIMAL_COMMA = "write decimals with a point, not a comma (0.5), and no thousands separator"
BACKSLASH = "write paths with forward slashes (meshes/cell.msh), not backslashes"


class CaseError(InputError):
    """A fault in one key, kept apart from its cause so that the reader can add the line."""

    def __init__(self, cause: str, key: Key = ()) -> None:
        super().__init__(cause, key)
        self.cause = cause
        self.key = key

    def __str__(self) -> str:
        return f"{dotted(self.key)}: {self.cause}" if self.key else self.cause


def warn(message: str) -> None:
    """Log a warning on the first rank alone. A case is made alike on all, and without MPI."""
    if launch_rank() == 0:
        logging.getLogger("subdiffx").warning("%s", message)


def dotted(key: Key) -> str:
    """The key as `--set` spells it."""
    return ".".join(f'"{part}"' if "." in str(part) else str(part) for part in key)
