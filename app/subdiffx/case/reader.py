"""From a case file to a Case, with the file and line in every error."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from subdiffx.case.keys import split_key, with_changes
from subdiffx.case.messages import CaseError, warn
from subdiffx.case.model import Case, idle_additions
from subdiffx.case.syntax import parse_toml, straighten
from subdiffx.runtime.errors import InputError
from subdiffx.tables.text import read_text


def load_case(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    own_mesh: bool = False,
) -> Case:
    """Read a case file and set the dotted keys in `overrides`.

    With `own_mesh` the caller brings a mesh, and the file needs no shape or mesh file.
    """
    overrides = overrides or {}
    text = straighten(read_text(path))
    data = parse_toml(text, str(path))
    try:
        case = Case.from_dict(with_changes(data, overrides), base=Path(path).parent)
        if not (own_mesh or case.domain.shape or case.domain.file):
            raise CaseError('needs a shape, such as shape = "rectangle", or a file', ("domain",))
    except CaseError as error:
        key = tuple(map(str, error.key))
        raise InputError(f"{path}{_origin(key, text, overrides)}: {error}") from None
    written = data.get("parameters")
    for message in idle_additions(case, written if isinstance(written, dict) else ()).values():
        warn(message)
    return case


def _origin(key: tuple[str, ...], text: str, overrides: Mapping[str, Any]) -> str:
    """The override or line that set `key`, or else the nearest table around it."""
    lines = list(_keys_by_line(text))
    written = [number for found, number in lines if found[: len(key)] == key]
    for override in overrides:
        parts = split_key(override)
        if key[: len(parts)] == parts or (parts[: len(key)] == key and not written):
            return f", with --set {override}"
    around = [(len(found), number) for found, number in lines if key[: len(found)] == found]
    if written or around:
        return f", line {written[0] if written else max(around)[1]}"
    return ""


def _keys_by_line(text: str) -> Iterator[tuple[tuple[str, ...], int]]:
    """tomllib keeps no positions, so find the lines that start with a table or a key."""
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), start=1):
        header = re.match(r"\s*\[\[?([^\[\],]+)\]\]?\s*(#|$)", line)
        entry = re.match(r"([^=#\[]+)=", line)
        try:
            if header:
                table = split_key(header[1])
                yield table, number
            elif entry:
                yield (*table, *split_key(entry[1])), number
        except InputError:
            continue  # a line inside a long string or list
