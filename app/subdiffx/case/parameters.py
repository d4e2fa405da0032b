"""Parameters that nothing uses, which a slip in a name would otherwise make in silence."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from subdiffx.case.expressions.parser import NAME
from subdiffx.case.sections import SECTIONS
from subdiffx.case.sections.base import Section
from subdiffx.runtime.phrases import closest

_NO_EXPRESSIONS = ("parameters", "tables", "solver", "vary", "columns")


def names_used(value: Any) -> Iterator[str]:
    """The names in every text of a case or a part of it."""
    if isinstance(value, str):
        yield from re.findall(rf"(?<![\w.]){NAME}", re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]", " ", value))
    elif isinstance(value, Section):
        yield from names_used([entry for key, entry in value if key not in _NO_EXPRESSIONS])
    elif isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from names_used(entry)


def unused_warning(name: str, used: Iterable[str]) -> str:
    """What to say of a new parameter that nothing uses, given those that are used."""
    cause = f"parameters.{name} is new, and no expression uses it, so it changes nothing"
    homes = [table for table, section in SECTIONS.items() if name in section.model_fields]
    match = closest(name, used)
    if match or homes:
        return f"{cause}; did you mean {f'parameters.{match}' if match else f'{homes[0]}.{name}'}?"
    return f"{cause}; the case uses {', '.join(used) or 'no parameters'}"
