"""Copies a bundled example out, for the user to edit."""

import os
import re
from pathlib import Path

from subdiffx.runtime.bundled import example_names, examples_folder
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean

_GEOMETRY = re.compile(r'"\.\./geometry/([^"]+)"')
_EQUAL_STEPS = re.compile(r"^steps = .*\nscheme = .*\n", re.MULTILINE)
_CHOSEN_STEPS = """\
# The solver chooses the steps, so that every number in every row meets a tolerance.
# tolerance = 1e-5            # the default; or, for equal steps: steps = 100
"""


def copy_example(example: str | None, target: Path) -> list[Path]:
    """Write the case, with its geometry and data beside it. No file is ever replaced.

    With no `example` it is the demo, but not on the equal steps that the demo is there to show.
    """
    name = "demo" if example is None else example
    if name not in example_names():
        raise InputError(f"there is no example {name!r}; {did_you_mean(name, example_names())}")
    folder = examples_folder()
    text = (folder / f"{name}.toml").read_text(encoding="utf-8")
    if example is None:
        text = _EQUAL_STEPS.sub(_CHOSEN_STEPS, text)
    companions = [folder.parent / "geometry" / file for file in _GEOMETRY.findall(text)]
    companions += folder.glob(f"{name}*.csv")
    contents = {target: _GEOMETRY.sub(r'"\1"', text).encode()}
    try:
        if os.path.lexists(target):
            raise InputError(f"{target} exists already; choose another name")
        for source in companions:
            copy, content = target.with_name(source.name), source.read_bytes()
            if copy == target or (os.path.lexists(copy) and copy.read_bytes() != content):
                raise InputError(f"the example needs {copy}, which is taken; use another folder")
            if not copy.exists():
                contents[copy] = content
        target.parent.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            with path.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or target}: {error.strerror}") from error
    return list(contents)
