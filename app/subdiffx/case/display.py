"""A case in a terminal and in a notebook: the keys that say something, table by table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from subdiffx.case.sections.base import Section
from subdiffx.case.signatures import function_name
from subdiffx.runtime.display import brief, html_table
from subdiffx.runtime.phrases import shown


def case_text(case: Section) -> str:
    return brief(["Case", *(f"[{table}] {keys}" for table, keys in _tables(case))])


def case_html(case: Section) -> str:
    return html_table("Case", ["table", "keys"], _tables(case))


def _tables(case: Section) -> Iterator[tuple[str, str]]:
    for name, table in case:
        named = isinstance(table, dict) and name != "parameters"
        parts = {f"{name}.{key}": part for key, part in table.items()} if named else {name: table}
        for title, part in parts.items():
            if part and ((keys := _keys(part)) or named):
                yield title, keys


def _keys(table: Section | dict[str, Any]) -> str:
    """Of a section, those that were given and differ from their defaults."""
    if isinstance(table, Section):
        fields = type(table).model_fields
        table = {
            key: value
            for key, value in table
            if key in table.model_fields_set and value != fields[key].default
        }
    return ", ".join(f"{key} = {_value(value)}" for key, value in table.items() if value != {})


def _value(value: Any) -> str:
    if isinstance(value, Section | dict):
        return f"{{{_keys(value)}}}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value[:8]))}{', ...' if value[8:] else ''}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Path):
        return shown(value.name)
    return f"<function {function_name(value)}>" if callable(value) else shown(value)
