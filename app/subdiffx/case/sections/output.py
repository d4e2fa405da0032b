"""[output]: what is measured and written."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from pydantic import PlainValidator as Read

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import Datum, Point, named, vector, whole

_MOST_ROWS = 10**7


class LogarithmicRows(Section):
    first: float
    per_decade: int


def _rows(value: Any) -> int | tuple[float, ...] | LogarithmicRows:
    if isinstance(value, LogarithmicRows):
        return value
    if values.is_list(value):
        return tuple(values.times(value))
    if not isinstance(value, Mapping):
        return whole(1, _MOST_ROWS)(value)
    if "first" not in value or not set(value) <= {"first", "per_decade"}:
        raise CaseError("as a table, must look like { first = 1e-3, per_decade = 10 }")
    return LogarithmicRows(
        first=values.under("first", values.duration, value["first"]),
        per_decade=values.under("per_decade", whole(1, 10_000), value.get("per_decade", 10)),
    )


class Output(Section):
    """[output]. When `times` is given, `snapshots` has no meaning."""

    directory: Annotated[Path, Read(values.path)] = Field(
        default_factory=lambda: Path("results").absolute()
    )
    rows: Annotated[int | tuple[float, ...] | LogarithmicRows | None, Read(_rows)] = None
    snapshots: Annotated[int, Read(whole(0))] = 20
    times: Annotated[tuple[float, ...] | None, Read(values.times)] = None
    plots: Annotated[bool, Read(values.switch)] = True
    checkpoint_steps: Annotated[int | None, Read(whole(1))] = None
    probes: Annotated[dict[str, Point], Read(named(vector(values.number)))] = Field(
        default_factory=dict
    )
    averages: Annotated[dict[str, Datum], Read(named(values.datum))] = Field(default_factory=dict)
    derived: Annotated[dict[str, str] | None, Read(named(lambda text: str(values.datum(text))))] = (
        None
    )

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if {"snapshots", "times"} <= self.model_fields_set:
            raise CaseError("give either snapshots or times, not both", ("times",))
        return self
