"""[equation], [regions.NAME] and [boundary.NAME]: the problem itself."""

from typing import Annotated, Literal, Self

from pydantic import PlainValidator as Read
from pydantic import model_validator

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import Datum, choice, one_or_list, vector

Data = Annotated[Datum, Read(values.datum)]
OptionalData = Annotated[Datum | None, Read(values.datum)]
Capacity = Annotated[Datum | tuple[Datum, ...], Read(one_or_list(values.datum))]
Diffusivity = Annotated[Datum | tuple[tuple[Datum, ...], ...], Read(values.diffusivity)]
Velocity = Annotated[tuple[Datum, ...] | None, Read(vector(values.datum))]


class Equation(Section):
    """[equation]"""

    alpha: Annotated[float | tuple[float, ...], Read(one_or_list(values.order))]
    capacity: Capacity = 1.0
    diffusivity: Diffusivity = 1.0
    velocity: Velocity = None
    source: Data = 0.0
    reaction: OptionalData = None
    initial: Data = 0.0
    projection: Annotated[str, Read(choice("l2", "ritz", "interpolate"))] = "l2"
    exact: OptionalData = None


class Region(Section):
    """[regions.NAME]. What is None is inherited from [equation]."""

    capacity: Capacity | None = None
    diffusivity: Diffusivity | None = None
    velocity: Velocity = None
    source: OptionalData = None
    reaction: OptionalData = None
    initial: OptionalData = None
    where: OptionalData = None


class Boundary(Section):
    """[boundary.NAME]"""

    value: OptionalData = None
    inflow: OptionalData = None
    transfer: OptionalData = None
    ambient: OptionalData = None
    where: OptionalData = None

    @property
    def kind(self) -> Literal["value", "inflow", "transfer"]:
        if self.value is not None:
            return "value"
        return "inflow" if self.inflow is not None else "transfer"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [key for key in ("value", "inflow", "transfer") if getattr(self, key) is not None]
        if self.ambient is not None and "transfer" not in kinds:
            raise CaseError("applies only together with transfer", ("ambient",))
        if len(kinds) != 1:
            given = " and ".join(kinds) or "none"
            raise CaseError(f"needs exactly one of value, inflow and transfer, but has {given}")
        if self.kind == "transfer" and self.ambient is None:
            self._resolve("ambient", 0.0)
        return self
