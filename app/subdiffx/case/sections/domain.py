"""[domain]: the shape or mesh file, and the elements."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import PlainValidator as Read
from pydantic import model_validator

from subdiffx.case import values
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import Point, choice, list_of, named, vector, whole

DIMENSIONS = {"interval": 1, "rectangle": 2, "box": 3, "polygon": 2}

_DEFAULT_CELLS = {"interval": 64, "rectangle": 64, "box": 16}
_INTERVAL_DEFAULTS = {"degree": 3, "tolerance": 1e-4}
_MOST_UNKNOWNS = 2_000_000
_SHAPE_KEYS = {
    **dict.fromkeys(_DEFAULT_CELLS, ("bounds", "cells")),
    "polygon": ("vertices", "holes", "mesh_size"),
    "file": ("mesh_size", "scale"),
}


class DomainSection(Section):
    """[domain]"""

    shape: Annotated[str | None, Read(choice(*DIMENSIONS))] = None
    bounds: Annotated[tuple[Point, ...], Read(values.bounds)] = ()
    cells: Annotated[tuple[int, ...], Read(vector(whole(1)))] = ()
    vertices: Annotated[tuple[Point, ...], Read(values.outline)] = ()
    holes: Annotated[tuple[tuple[Point, ...], ...], Read(list_of(values.outline, 0))] = ()
    file: Annotated[Path | None, Read(values.path)] = None
    mesh_size: Annotated[float | None, Read(values.positive)] = None
    scale: Annotated[float, Read(values.positive)] = 1.0
    symmetry: Annotated[str | None, Read(choice("spherical", "cylindrical"))] = None
    degree: Annotated[int, Read(whole(1, 3))] = 1
    sizes: Annotated[dict[str, float] | None, Read(named(values.positive))] = None
    tolerance: Annotated[float | None, Read(values.between(1e-8, 0.1))] = None
    max_unknowns: Annotated[int | None, Read(whole(2))] = None

    @property
    def is_even_grid(self) -> bool:
        return bool(self.cells) and not self.sizes and self.tolerance is None

    @property
    def chooses_cells(self) -> bool:
        """Whether this is an interval that makes its own mesh."""
        return self.shape == "interval" and not self.cells

    def settled(self, *, equal_steps: bool) -> Self:
        """With the defaults that depend on [time]."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        table = type(self)(**{key: value for key, value in given.items() if value != ()})
        free = self.shape == "interval" and "cells" not in given
        if free and ("tolerance" in given or not equal_steps):
            for key, default in {"cells": (), **_INTERVAL_DEFAULTS}.items():
                table._resolve(key, given.get(key, default))
        if table.tolerance is not None:
            table._resolve("max_unknowns", table.max_unknowns or _MOST_UNKNOWNS)
        elif table.max_unknowns is not None:
            raise CaseError(
                "applies only together with domain.tolerance", ("domain", "max_unknowns")
            )
        return table

    @model_validator(mode="after")
    def _fit_shape(self) -> Self:
        if self.shape and self.file:
            raise CaseError("give either shape or file, not both", ("file",))
        kind = "file" if self.file else self.shape
        fitting = _SHAPE_KEYS.get(kind or "", ())
        for key in ("bounds", "cells", "vertices", "holes", "mesh_size", "scale"):
            if key not in fitting and getattr(self, key) != DomainSection.model_fields[key].default:
                owners = " or ".join(name for name, keys in _SHAPE_KEYS.items() if key in keys)
                instead = (
                    f"{kind} takes {', '.join(fitting)}" if kind else "no shape or file is given"
                )
                raise CaseError(f"applies only to {owners}; {instead}", (key,))
        if kind == "polygon" and not self.vertices:
            raise CaseError("is required for a polygon", ("vertices",))
        if kind in _DEFAULT_CELLS:
            self._resolve_axes(kind)
        if self.symmetry and self.shape:
            self._check_symmetry(self.shape)
        return self

    def _check_symmetry(self, shape: str) -> None:
        if DIMENSIONS[shape] > (1 if self.symmetry == "spherical" else 2):
            needs = "an interval" if self.symmetry == "spherical" else "an interval or a 2D mesh"
            raise CaseError(f'"{self.symmetry}" needs {needs}, not a {shape}', ("symmetry",))
        key = "vertices" if self.vertices else "bounds"
        if (least := min(point[0] for point in self.vertices or self.bounds[:1])) < 0:
            cause = f"with a symmetry x is the radius and cannot be negative, but reaches {least:g}"
            raise CaseError(cause, (key,))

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
