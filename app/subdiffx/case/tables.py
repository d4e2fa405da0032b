"""The tables of a case file, each with the checks that need no other table."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic import PlainValidator as Read

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.values import Datum, Point, choice, list_of, named, one_or_list, vector, whole

SCHEME_NAMES = ("cn", "cn-3step", "cn-plain", "bdf1", "bdf2", "l1", "l1-2")
DIMENSIONS = {"interval": 1, "rectangle": 2, "box": 3, "polygon": 2}

_DEFAULT_CELLS = {"interval": 64, "rectangle": 64, "box": 16}
_SHAPE_KEYS = {
    **dict.fromkeys(_DEFAULT_CELLS, ("bounds", "cells")),
    "polygon": ("vertices", "holes", "mesh_size"),
    "file": ("mesh_size", "scale"),
}

Data = Annotated[Datum, Read(values.datum)]
OptionalData = Annotated[Datum | None, Read(values.datum)]
Capacity = Annotated[Datum | tuple[Datum, ...], Read(one_or_list(values.datum))]
Diffusivity = Annotated[Datum | tuple[tuple[Datum, ...], ...], Read(values.diffusivity)]
Velocity = Annotated[tuple[Datum, ...] | None, Read(vector(values.datum))]


class Table(BaseModel):
    """A frozen table that refuses unknown keys, and takes None for "not given"."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _drop_none(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {str(key): value for key, value in data.items() if value is not None}

    def _resolve(self, key: str, value: object) -> None:
        """Fill in a default that depends on other keys, while the table is being built."""
        self.__dict__[key] = value


class Geometry(Table):
    """[domain]"""

    shape: Annotated[str | None, Read(choice(*DIMENSIONS))] = None
    bounds: Annotated[tuple[Point, ...], Read(values.bounds)] = ()
    cells: Annotated[tuple[int, ...], Read(vector(whole(1)))] = ()
    vertices: Annotated[tuple[Point, ...], Read(values.outline)] = ()
    holes: Annotated[tuple[tuple[Point, ...], ...], Read(list_of(values.outline, 0))] = ()
    file: Annotated[Path | None, Read(values.path)] = None
    mesh_size: Annotated[float | None, Read(values.positive)] = None
    scale: Annotated[float, Read(values.positive)] = 1.0
    degree: Annotated[int, Read(whole(1, 3))] = 1

    @model_validator(mode="after")
    def _fit_shape(self) -> Self:
        if self.shape and self.file:
            raise CaseError("give either shape or file, not both", ("file",))
        kind = "file" if self.file else self.shape
        fitting = _SHAPE_KEYS.get(kind or "", ())
        for key in ("bounds", "cells", "vertices", "holes", "mesh_size", "scale"):
            if key not in fitting and getattr(self, key) != Geometry.model_fields[key].default:
                owners = " or ".join(name for name, keys in _SHAPE_KEYS.items() if key in keys)
                instead = (
                    f"{kind} takes {', '.join(fitting)}" if kind else "no shape or file is given"
                )
                raise CaseError(f"applies only to {owners}; {instead}", (key,))
        if kind == "polygon" and not self.vertices:
            raise CaseError("is required for a polygon", ("vertices",))
        if kind in _DEFAULT_CELLS:
            self._resolve_axes(kind)
        return self

    def _resolve_axes(self, shape: str) -> None:
        axes = DIMENSIONS[shape]
        cells = self.cells or (_DEFAULT_CELLS[shape],)
        self._resolve("cells", cells * axes if len(cells) == 1 else cells)
        self._resolve("bounds", self.bounds or ((0.0, 1.0),) * axes)
        for key, entry in (("bounds", "[low, high] pair"), ("cells", "count")):
            if (count := len(getattr(self, key))) != axes:
                raise CaseError(
                    f"needs one {entry} per axis: {axes} for {shape}, not {count}", (key,)
                )


class Equation(Table):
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


class Region(Table):
    """[regions.NAME]. What is None is inherited from [equation]."""

    capacity: Capacity | None = None
    diffusivity: Diffusivity | None = None
    velocity: Velocity = None
    source: OptionalData = None
    reaction: OptionalData = None
    initial: OptionalData = None
    where: OptionalData = None


class Boundary(Table):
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


class Time(Table):
    """[time]"""

    end: Annotated[float, Read(values.duration)]
    steps: Annotated[int, Read(whole(1))]
    scheme: Annotated[str, Read(choice(*SCHEME_NAMES))] = "cn"


class Solver(Table):
    """[solver]"""

    engine: Annotated[str, Read(choice("full", "reduced"))] = "full"
    history: Annotated[str, Read(choice("fast", "exact"))] = "fast"
    tolerance: Annotated[float, Read(values.between(1e-14, 1e-2))] = 1e-9
    petsc: Annotated[dict[str, str | int | float | bool], Read(named(values.option))] = Field(
        default_factory=dict
    )
    memory_gb: Annotated[float | None, Read(values.positive)] = None


class Output(Table):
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


TABLES: dict[str, type[Table]] = {
    "domain": Geometry,
    "equation": Equation,
    "regions.NAME": Region,
    "boundary.NAME": Boundary,
    "time": Time,
    "solver": Solver,
    "output": Output,
}
