"""[time] and [solver]: how the problem is solved."""

from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic import PlainValidator as Read

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import choice, named, whole

SCHEME_NAMES = ("cn", "cn-3step", "cn-plain", "bdf1", "bdf2", "l1", "l1-2")
DEFAULT_TOLERANCE = 1e-5


class Time(Section):
    """[time]. It has either `steps` and a `scheme`, or a `tolerance`."""

    end: Annotated[float, Read(values.duration)]
    steps: Annotated[int | None, Read(whole(1))] = None
    scheme: Annotated[str | None, Read(choice(*SCHEME_NAMES))] = None
    tolerance: Annotated[float | None, Read(values.between(1e-10, 0.1))] = None
    switches: Annotated[tuple[float, ...], Read(values.times)] = ()

    @model_validator(mode="after")
    def _one_stepper(self) -> Self:
        if self.tolerance is not None and (self.steps or self.scheme):
            rival = "steps" if self.steps else "scheme"
            cause = f"chooses the steps itself, so it cannot go with time.{rival}; give one of them"
            raise CaseError(cause, ("tolerance",))
        if self.steps is None and self.scheme is not None:
            cause = "is required with a scheme; leave out both to have the steps chosen for you"
            raise CaseError(cause, ("steps",))
        if any(t < 0 for t in self.switches):
            raise CaseError("cannot lie before t = 0", ("switches",))
        if self.steps is None:
            self._resolve("tolerance", self.tolerance or DEFAULT_TOLERANCE)
        else:
            self._resolve("scheme", self.scheme or "cn")
        return self

    def describe(self) -> str:
        if self.steps is None:
            return f"steps chosen to a tolerance of {self.tolerance:g}"
        return f"{self.scheme} with {self.steps:,} steps"


class Solver(Section):
    """[solver]"""

    engine: Annotated[str, Read(choice("auto", "full", "reduced"))] = "auto"
    history: Annotated[str, Read(choice("fast", "exact"))] = "fast"
    tolerance: Annotated[float, Read(values.between(1e-14, 1e-2))] = 1e-9
    petsc: Annotated[dict[str, str | int | float | bool], Read(named(values.option))] = Field(
        default_factory=dict
    )
    memory_gb: Annotated[float | None, Read(values.positive)] = None

    def settled(self, *, equal_steps: bool) -> Self:
        """Left to choose, equal steps take the full engine, which has one matrix for them all."""
        solver = self.model_copy()
        if equal_steps and self.engine == "auto":
            solver._resolve("engine", "full")
        return solver
