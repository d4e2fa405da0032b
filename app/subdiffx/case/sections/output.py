"""[output]: what is measured and written."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic import PlainValidator as Read

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import Datum, Point, named, vector, whole


class Output(Section):
    """[output]. When `times` is given, `snapshots` has no meaning."""

    directory: Annotated[Path, Read(values.path)] = Field(
        default_factory=lambda: Path("results").absolute()
    )
    snapshots: Annotated[int, Read(whole(0))] = 20
    times: Annotated[tuple[float, ...] | None, Read(values.times)] = None
    plots: Annotated[bool, Read(values.switch)] = True
    checkpoint_steps: Annotated[int | None, Read(whole(1))] = None
    probes: Annotated[dict[str, Point], Read(named(vector(values.number)))] = Field(
        default_factory=dict
    )
    averages: Annotated[dict[str, Datum], Read(named(values.datum))] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if {"snapshots", "times"} <= self.model_fields_set:
            raise CaseError("give either snapshots or times, not both", ("times",))
        return self
