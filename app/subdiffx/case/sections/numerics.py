"""[time] and [solver]: how the problem is solved."""

from typing import Annotated

from pydantic import Field
from pydantic import PlainValidator as Read

from subdiffx.case import values
from subdiffx.case.sections.base import Section
from subdiffx.case.values import choice, named, whole

SCHEME_NAMES = ("cn", "cn-3step", "cn-plain", "bdf1", "bdf2", "l1", "l1-2")


class Time(Section):
    """[time]"""

    end: Annotated[float, Read(values.duration)]
    steps: Annotated[int, Read(whole(1))]
    scheme: Annotated[str, Read(choice(*SCHEME_NAMES))] = "cn"

    def describe(self) -> str:
        return f"{self.scheme} with {self.steps:,} steps"


class Solver(Section):
    """[solver]"""

    engine: Annotated[str, Read(choice("full", "reduced"))] = "full"
    history: Annotated[str, Read(choice("fast", "exact"))] = "fast"
    tolerance: Annotated[float, Read(values.between(1e-14, 1e-2))] = 1e-9
    petsc: Annotated[dict[str, str | int | float | bool], Read(named(values.option))] = Field(
        default_factory=dict
    )
    memory_gb: Annotated[float | None, Read(values.positive)] = None
