"""Readers for the kinds of value that keys take. Each returns the value in its one stored form."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from subdiffx.case.messages import BACKSLASH, DECIMAL_COMMA, CaseError
from subdiffx.runtime.phrases import did_you_mean, shown
from subdiffx.tables.text import plain

Datum: TypeAlias = float | str | Callable[..., Any]
Point: TypeAlias = tuple[float, ...]
T = TypeVar("T")
Reader: TypeAlias = Callable[[Any], T]

BASE_FOLDER: ContextVar[Path] = ContextVar("BASE_FOLDER")
"""Where relative paths start, while a case file is being read."""


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def number(value: Any) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise CaseError(f"must be a number, not {shown(value)}")
    try:
        result = float(plain(value) if isinstance(value, str) else value)
    except OverflowError:
        raise CaseError("is too large") from None
    except ValueError:
        hint = f"; {DECIMAL_COMMA}" if re.search(r"\d,\d", str(value)) else ""
        raise CaseError(f"must be a plain number, not {shown(value)}{hint}") from None
    if not math.isfinite(result):
        raise CaseError(f"must be a finite number, not {result}")
    return result


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise CaseError(f"must be positive, not {result:g}")
    return result


def duration(value: Any) -> float:
    # Beyond these, powers of the time step overflow.
    return between(1e-100, 1e100)(positive(value))


def order(value: Any) -> float:
    if not 0 < (result := number(value)) <= 1:
        raise CaseError(f"must lie in 0 < alpha <= 1, not {result:.15g}")
    return result


def between(low: float, high: float) -> Reader[float]:
    def read(value: Any) -> float:
        if not low <= (result := number(value)) <= high:
            raise CaseError(f"must be between {low:g} and {high:g}, not {result:.15g}")
        return result

    return read


def whole(low: int, high: int = 10**9) -> Reader[int]:
    def read(value: Any) -> int:
        if not (result := between(low, high)(value)).is_integer():
            raise CaseError(f"must be a whole number, not {result!r}")
        return int(result)

    return read


def switch(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise CaseError(f"must be true or false, not {shown(value)}")
    return str(value).lower() == "true"


def choice(*known: str) -> Reader[str]:
    def read(value: Any) -> str:
        word = plain(value).strip().lower().replace("_", "-") if isinstance(value, str) else ""
        if word not in known:
            raise CaseError(f"unknown value {shown(value)}; {did_you_mean(word, known)}")
        return word

    return read


def path(value: Any) -> Path:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)  # --set output.directory=2
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise CaseError(f"must be a path, not {shown(value)}")
    # In double quotes, TOML has already turned the \n of "meshes\new.msh" into a newline.
    if isinstance(value, str) and re.search(r"[\\\x00-\x1f]", value):
        raise CaseError(f"{BACKSLASH}; got {shown(value)}")
    expanded = os.path.expanduser(value)  # noqa: PTH111 (keeps an unknown ~name)
    return (BASE_FOLDER.get(Path()) / expanded).absolute()


def datum(value: Any) -> Datum:
    if isinstance(value, str):
        is_plain_number = re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", value.strip())
        return number(value) if is_plain_number else str(value)
    if callable(value):
        return value  # type: ignore[no-any-return]
    if is_list(value) or isinstance(value, bool | Mapping):
        raise CaseError(f"must be a number or an expression in quotes, not {shown(value)}")
    return number(value)


def option(value: Any) -> str | int | float | bool:
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, str | int | float):
        raise CaseError(f"must be a word, a number, true or false, not {shown(value)}")
    return number(value) if isinstance(value, float) else value


def under(key: str | int, read: Reader[T], value: Any) -> T:
    """Read a value, adding `key` to any error."""
    try:
        return read(value)
    except CaseError as error:
        raise CaseError(error.cause, (key, *error.key)) from None


def list_of(read: Reader[T], fewest: int = 1, most: float = math.inf) -> Reader[tuple[T, ...]]:
    def read_all(value: Any) -> tuple[T, ...]:
        if not is_list(value):
            raise CaseError(f"must be a list in square brackets, not {shown(value)}")
        if not fewest <= len(value) <= most:
            count = f"{fewest} or more" if most == math.inf else f"{fewest} to {most}"
            cause = f"must have {fewest if fewest == most else count} entries, not {len(value)}"
            raise CaseError(f"{cause}; {DECIMAL_COMMA}" if len(value) > most else cause)
        return tuple(under(index, read, entry) for index, entry in enumerate(value))

    return read_all


def one_or_list(read: Reader[T]) -> Reader[T | tuple[T, ...]]:
    return lambda value: list_of(read)(value) if is_list(value) else read(value)


def vector(read: Reader[T]) -> Reader[tuple[T, ...]]:
    """One entry per axis. In one dimension the brackets may be left out."""
    return lambda value: list_of(read, 1, 3)(value) if is_list(value) else (read(value),)


def named(read: Reader[T]) -> Reader[dict[str, T]]:
    def read_all(value: Any) -> dict[str, T]:
        return {name: under(name, read, entry) for name, entry in names(value).items()}

    return read_all


def names(value: Any) -> dict[str, Any]:
    """A table whose keys the user chooses. Python callers may give group numbers as integers."""
    if not isinstance(value, Mapping):
        raise CaseError(f"must be a table, not {shown(value)}")
    if any(not str(name).strip() for name in value):
        raise CaseError("a name cannot be empty")
    return {str(name): entry for name, entry in value.items()}


def diffusivity(value: Any) -> Datum | tuple[tuple[Datum, ...], ...]:
    if not is_list(value):
        return datum(value)
    if not 1 <= len(value) <= 3 or any(not is_list(r) or len(r) != len(value) for r in value):
        raise CaseError("must be one value or a square matrix, such as [[2, 0], [0, 1]]")
    return list_of(list_of(datum))(value)


def interval(value: Any) -> Point:
    low, high = list_of(number, 2, 2)(value)
    if not 0 < high - low < math.inf:
        raise CaseError(f"must be [low, high] with low < high, not [{low:g}, {high:g}]")
    return low, high


def bounds(value: Any) -> tuple[Point, ...]:
    if is_list(value) and not any(map(is_list, value)):
        return (interval(value),)
    return list_of(interval, 1, 3)(value)


def outline(value: Any) -> tuple[Point, ...]:
    return list_of(list_of(number, 2, 2), 3)(value)


def times(value: Any) -> Sequence[float]:
    return tuple(sorted(set(list_of(number)(value) if is_list(value) else [number(value)])))
