"""[equation], [regions.NAME] and [boundary.NAME]: the problem itself."""

from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import PlainValidator as Read
from pydantic import model_validator

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import Datum, choice, one_or_list, vector

Data = Annotated[Datum, Read(values.datum)]
OptionalData = Annotated[Datum | None, Read(values.datum)]
PerOrder = Annotated[Datum | tuple[Datum, ...], Read(one_or_list(values.datum))]
Diffusivity = Annotated[Datum | tuple[tuple[Datum, ...], ...], Read(values.diffusivity)]
Velocity = Annotated[tuple[Datum, ...] | None, Read(vector(values.datum))]


class Equation(Section):
    """[equation]"""

    alpha: Annotated[float | tuple[float, ...], Read(one_or_list(values.order))]
    tempering: PerOrder | None = None
    capacity: PerOrder = 1.0
    diffusivity: Diffusivity = 1.0
    velocity: Velocity = None
    source: Data = 0.0
    reaction: OptionalData = None
    initial: Data = 0.0
    projection: Annotated[str, Read(choice("l2", "ritz", "interpolate"))] = "l2"
    exact: OptionalData = None
    partition: ClassVar[None] = None  # only regions have one


class Region(Section):
    """[regions.NAME]. What is None is inherited from [equation]."""

    capacity: PerOrder | None = None
    diffusivity: Diffusivity | None = None
    velocity: Velocity = None
    source: OptionalData = None
    reaction: OptionalData = None
    initial: OptionalData = None
    partition: OptionalData = None
    where: OptionalData = None


Kind = Literal["value", "inflow", "total_inflow", "transfer", "bath"]


class Boundary(Section):
    """[boundary.NAME]"""

    value: OptionalData = None
    inflow: OptionalData = None
    total_inflow: OptionalData = None
    transfer: OptionalData = None
    bath: OptionalData = None
    ambient: OptionalData = None
    where: OptionalData = None

    @property
    def kind(self) -> Kind:
        """The key that sets the condition. With both, that is `transfer` and not `bath`."""
        return self._kinds()[0]

    def _kinds(self) -> list[Kind]:
        return [key for key in get_args(Kind) if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = self._kinds()
        outside = {"transfer", "bath"} & set(kinds)
        if self.ambient is not None and not outside:
            raise CaseError("applies only together with transfer or bath", ("ambient",))
        if len(kinds) != 1 and kinds != ["transfer", "bath"]:
            given = " and ".join(kinds) or "none"
            raise CaseError(
                "needs exactly one of value, inflow, total_inflow, transfer and bath (or the last "
                f"two together), but has {given}"
            )
        if outside and self.ambient is None:
            self._resolve("ambient", 0.0)
        return self
