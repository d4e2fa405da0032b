"""The pieces that messages are made of."""

import difflib
from collections.abc import Iterable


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


def counted(count: int, noun: str) -> str:
    """As in "1 rank" and "1,024 ranks"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
