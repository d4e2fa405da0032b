"""The pieces that error messages about input are made of."""

import difflib
from collections.abc import Iterable
from typing import TypeAlias

from subdiffx.errors import InputError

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


def dotted(key: Key) -> str:
    """The key as `--set` spells it."""
    return ".".join(f'"{part}"' if "." in str(part) else str(part) for part in key)


def shown(value: object) -> str:
    """A value as it is quoted in a message."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 70 else f"{text[:67]}..."


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold()[:100], folded, n=1)
    return folded[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A suggestion, or else the list of choices."""
    names = list(known)
    if match := closest(word, names):
        return f"did you mean {match!r}?"
    return f"choose from {', '.join(names)}" if names else "there is none to choose from"
