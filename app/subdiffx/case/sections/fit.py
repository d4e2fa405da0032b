"""[fit] and [[fit.data]]: the keys to vary, and the measurements."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError
from pydantic import PlainValidator as Read

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import list_of, named, whole
from subdiffx.runtime.phrases import did_you_mean, shown


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise CaseError(f"must be a text in quotes, not {shown(value)}")
    return str(value)


def _keys(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        return tuple(key.strip() for key in value.split(",") if key.strip())
    return list_of(_text, 0)(value)


def _lines(value: Any) -> tuple[int, ...]:
    first, last = list_of(whole(1), 2, 2)(value)
    if first > last:
        raise CaseError(f"must be [first, last], not [{first}, {last}]")
    return first, last


def _limit(value: Any) -> float:
    return float(value) if value in (math.inf, -math.inf) else values.number(value)


def _by_dotted_key(value: Any) -> dict[str, Any]:
    """Without quotes, TOML turns parameters.D = 1 into a table within a table."""
    flat: dict[str, Any] = {}
    for key, entry in values.names(value).items():
        if isinstance(entry, Mapping) and "." not in key:
            flat |= {f"{key}.{rest}": leaf for rest, leaf in _by_dotted_key(entry).items()}
        else:
            flat[key] = entry
    return flat


def _bounds(value: Any) -> dict[str, tuple[float, ...]]:
    return named(list_of(_limit, 2, 2))(_by_dotted_key(value))


def _frozen(key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _frozen(str(name), entry) for name, entry in value.items()}
    if values.is_list(value):
        return tuple(_frozen(key, entry) for entry in value)
    return values.path(value) if key.rpartition(".")[2] == "file" else value


def _changes(value: Any) -> dict[str, Any]:
    return {key: _frozen(key, entry) for key, entry in _by_dotted_key(value).items()}


class Experiment(Section):
    """[[fit.data]]: where one experiment's measurements are, and its own conditions."""

    file: Annotated[Path | None, Read(values.path)] = None
    columns: Annotated[dict[str, str], Read(named(_text))] = Field(default_factory=dict)
    where: Annotated[str | None, Read(_text)] = None
    lines: Annotated[tuple[int, ...] | None, Read(_lines)] = None
    sheet: Annotated[str | None, Read(_text)] = None
    time: Annotated[str | None, Read(_text)] = None
    pool: Annotated[bool, Read(values.switch)] = False
    set: Annotated[dict[str, Any], Read(_changes)] = Field(default_factory=dict)


def read_experiment(value: Any) -> Experiment:
    table = values.names(value)
    for key in table:
        if key not in Experiment.model_fields:
            raise CaseError(f"unknown key; {did_you_mean(key, Experiment.model_fields)}", (key,))
    try:
        return Experiment(**table)
    except ValidationError as failure:
        error = failure.errors()[0]
        fault = error["ctx"]["error"]
        raise CaseError(fault.cause, (*error["loc"], *fault.key)) from None


def _experiments(value: Any) -> tuple[Experiment, ...]:
    experiments = list_of(read_experiment, 0)([value] if isinstance(value, Mapping) else value)
    for index, experiment in enumerate(experiments):
        if experiment.file is None:
            raise CaseError("is required", (index, "file"))
    return experiments


class Fit(Section):
    """[fit]"""

    vary: Annotated[tuple[str, ...], Read(_keys)] = ()
    bounds: Annotated[dict[str, tuple[float, ...]], Read(_bounds)] = Field(default_factory=dict)
    starts: Annotated[int | None, Read(whole(1, 100))] = None
    data: Annotated[tuple[Experiment, ...], Read(_experiments)] = ()
