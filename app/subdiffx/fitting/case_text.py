"""fitted.toml: the user's own case file, with new values."""

import os
import re
import tomllib
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from subdiffx.case import Case
from subdiffx.case.keys import split_key, with_changes
from subdiffx.case.syntax import straighten
from subdiffx.tables.text import read_text

_EARLIER_TITLE = re.compile(r"\A# (Fitted|The best values of a fit that did not converge): .*\n+")


class CaseText:
    """Reads the file at once, since a fit may move it aside with the earlier results."""

    def __init__(self, path: Path) -> None:
        self._text = _EARLIER_TITLE.sub("", straighten(read_text(path)))
        self._folder = path.parent.resolve()

    def fitted(self, case: Case, changes: Mapping[str, Any], folder: Path) -> str:
        """The text that gives `case` in `folder`, where `changes` are all that set the two apart.

        Comments and layout stay, unless the edited text would give another case.
        """
        from tomlkit.exceptions import TOMLKitError

        plain = case.to_toml(folder)
        with suppress(TOMLKitError, ValueError, LookupError, TypeError):
            text = self._edited(changes, tomllib.loads(plain), folder)
            again = Case.from_dict(tomllib.loads(text), base=folder)
            if tomllib.loads(again.to_toml(folder)) == tomllib.loads(plain):
                return text
        return plain

    def _edited(self, changes: Mapping[str, Any], whole: dict[str, Any], folder: Path) -> str:
        import tomlkit

        document = tomlkit.parse(self._text)
        for text, value in changes.items():
            _assign(document, split_key(text), value, whole)
        _assign(document, ("output", "directory"), ".", whole)
        # Setting one of two rival keys removes the other.
        output: Any = document["output"]
        kept = with_changes({"output": dict(output)}, _of_output(changes))["output"]
        for key in set(output) - set(kept):
            del output[key]
        self._move_paths(document, folder.resolve())
        return tomlkit.dumps(document)

    def _move_paths(self, holder: Any, folder: Path) -> None:
        for key, value in list(
            holder.items() if isinstance(holder, Mapping) else enumerate(holder)
        ):
            if isinstance(value, Mapping | list):
                self._move_paths(value, folder)
            elif str(key).rpartition(".")[2] == "file" and _is_relative(value):
                holder[key] = os.path.relpath((self._folder / value).resolve(), folder)


def _is_relative(path: Any) -> bool:
    return isinstance(path, str) and not (path.startswith("~") or Path(path).is_absolute())


def _of_output(changes: Mapping[str, Any]) -> dict[str, Any]:
    keys = {text: split_key(text) for text in changes}
    return {text: changes[text] for text, key in keys.items() if key[:-1] == ("output",)}


def _assign(holder: Any, key: tuple[str, ...], value: Any, whole: Any) -> None:
    """Where the file has no list for an entry to go in, it gets the list of the `whole` case."""
    place: Any = int(key[0]) if isinstance(holder, list) else key[0]
    if len(key) == 1:
        holder[place] = value
        return
    inner = whole[place] if isinstance(whole, list) else whole.get(place, {})
    present = holder[place] if isinstance(holder, list) else holder.get(place)
    if not isinstance(present, MutableMapping | list):
        holder[place] = inner if isinstance(inner, list) else {}
    _assign(holder[place], key[1:], value, inner)
