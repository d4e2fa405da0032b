"""Text files of any size, and input decks that are spread over several."""

import re
from pathlib import Path

from subdiffx.runtime.errors import InputError
from subdiffx.tables.text import MAX_BYTES, read_text


def read_mesh_text(path: Path) -> str:
    """A file beyond the limit for cases and tables was written by a program, not an editor."""
    if path.stat().st_size <= MAX_BYTES:
        return read_text(path)
    return path.read_text(encoding="utf-8", errors="replace")


def read_deck(path: Path, include: re.Pattern[str], parents: tuple[Path, ...] = ()) -> str:
    """The text, with each match of `include` replaced by the file that its first group names."""
    chain = (*parents, path.resolve())

    def included(found: re.Match[str]) -> str:
        name = found[1].strip().replace("\\", "/")
        places = [chain[0].parent / name, path.parent / name, path.parent / Path(name).name]
        file = next(filter(Path.is_file, places), None)
        if file is None:
            raise InputError(f"it includes {name}, which is missing.")
        if file.resolve() in chain:
            raise InputError(f"{name} includes itself.")
        return read_deck(file, include, chain)

    return include.sub(included, read_mesh_text(path))
