"""Dotted keys, as `--set` and `--vary` take them."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from subdiffx.case.messages import CaseError, Key, dotted
from subdiffx.case.syntax import straighten
from subdiffx.case.values import is_list
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import shown

_PART = r"""\s*(?:"([^"]+)"|'([^']+)'|([^."'=\s](?:[^."=]*[^."=\s])?))\s*"""
_KEY = re.compile(rf"{_PART}(?:\.{_PART})*")
_RIVALS = {("output", "times"): "snapshots", ("output", "snapshots"): "times"}


def split_key(key: str) -> tuple[str, ...]:
    """The parts of a key. A part in quotes may hold dots."""
    if not _KEY.fullmatch(key):
        raise InputError(f"{shown(key)} is not a key such as time.steps")
    return tuple("".join(groups) for groups in re.findall(_PART, key))


def parse_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, or else a string."""
    key, equals, value = (part.strip() for part in straighten(text).partition("="))
    if not (key and equals and value):
        raise InputError(f"--set takes KEY=VALUE, such as time.steps=200, not {shown(text)}")
    split_key(key)
    try:
        [parsed] = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        if value[0] in "[{":
            raise InputError(
                f"--set {key}: cannot read {shown(value)}; expressions in a list need quotes that "
                """the shell leaves alone, as in --set 'equation.velocity=["y", 0]'"""
            ) from None
        return key, value
    return key, value if isinstance(parsed, datetime.date | datetime.time) else parsed


def list_index(entries: Any, key: Key) -> int:
    """The position in `entries` that the last part of `key` names."""
    if not is_list(entries):
        raise CaseError(f"{dotted(key[:-1])} is not a table or a list", key)
    if str(key[-1]) not in map(str, range(len(entries))):
        raise CaseError(f"{dotted(key[:-1])} has {len(entries)} entries, counted from 0", key)
    return int(key[-1])


def with_changes(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with dotted keys set, or removed where the value is None."""
    result = dict(data)
    for text, value in changes.items():
        key = split_key(text)
        result = _with_value(result, key, 0, value)
        if value is not None and key in _RIVALS:
            result[key[0]].pop(_RIVALS[key], None)
    return result


def _with_value(holder: Any, key: tuple[str, ...], depth: int, value: Any) -> Any:
    if depth == len(key):
        return value
    if depth > 8:
        raise CaseError("no key has this many parts", key[:depth])
    if holder is None and key[depth].isdigit() and depth > 1:
        raise CaseError(f"{dotted(key[:depth])} is not set; give the whole list", key)
    if holder is None or isinstance(holder, Mapping):
        table = dict(holder or {})
        table[key[depth]] = _with_value(table.get(key[depth]), key, depth + 1, value)
        return {name: entry for name, entry in table.items() if entry is not None}
    index = list_index(holder, key[: depth + 1])
    entries = list(holder)
    entries[index] = _with_value(entries[index], key, depth + 1, value)
    return entries
