"""[tables.NAME]: measured inputs, which expressions call as functions."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator as Read
from pydantic import PrivateAttr, model_validator

from subdiffx.case import table_files, values
from subdiffx.case.expressions.table import Table
from subdiffx.case.messages import CaseError
from subdiffx.case.sections.base import Section
from subdiffx.case.values import Point, choice, list_of, whole
from subdiffx.runtime.errors import InputError
from subdiffx.tables.images import GRID_SUFFIXES

_KEYS_OF_KIND = {
    "points": (),
    "a data file": ("columns", "lines", "sheet"),
    "an image or array": ("bounds",),
}


def _points(value: Any) -> tuple[Point, ...]:
    if values.is_list(value) and len(value) > 100:  # number by number would take seconds
        array = np.array(value, dtype=object)
        if array.shape[1:] == (2,) and set(map(type, array.flat)) <= {int, float, np.float64}:
            numbers = array.astype(np.float64)
            if np.isfinite(numbers).all():
                return tuple(map(tuple, numbers.tolist()))
    return list_of(list_of(values.number, 2, 2))(value)


def _name_or_number(value: Any) -> str | int:
    return value if isinstance(value, str) else whole(1)(value)


class TableSection(Section):
    """[tables.NAME]"""

    file: Annotated[Path | None, Read(values.path)] = None
    points: Annotated[tuple[Point, ...], Read(_points)] = ()
    columns: Annotated[tuple[str | int, ...], Read(list_of(_name_or_number, 2, 2))] = ()
    lines: Annotated[tuple[int, ...], Read(list_of(whole(1), 2, 2))] = ()
    sheet: Annotated[str | int | None, Read(_name_or_number)] = None
    bounds: Annotated[tuple[Point, ...], Read(values.bounds)] = ()
    between: Annotated[str, Read(choice("linear", "previous", "nearest"))] = "linear"
    _contents: Table = PrivateAttr()

    @property
    def contents(self) -> Table:
        """The values as they were when the case was made."""
        return self._contents

    @model_validator(mode="after")
    def _load(self) -> Self:
        if bool(self.file) == bool(self.points):
            raise CaseError("needs either a file or points" + (", not both" if self.file else ""))
        is_grid = self.file is not None and self.file.suffix.lower() in GRID_SUFFIXES
        kind = "an image or array" if is_grid else "a data file" if self.file else "points"
        for owner, keys in _KEYS_OF_KIND.items():
            if owner != kind and (given := [key for key in keys if getattr(self, key)]):
                kinds = f" ({', '.join(GRID_SUFFIXES)})" if given == ["bounds"] else ""
                raise CaseError(f"applies only to {owner}{kinds}, not to {kind}", (given[0],))
        if is_grid and not self.bounds:
            cause = "is required for an image or array: its outer edges, as in [[0, 40], [0, 30]]"
            raise CaseError(cause, ("bounds",))
        try:
            self._contents = self._read()
        except InputError as error:
            raise CaseError(str(error), ("file" if self.file else "points",)) from None
        return self

    def _read(self) -> Table:
        if self.file is None:
            return table_files.table_from_points(self.points, self.between)
        file = self.file, table_files.contents_key(self.file)
        if self.bounds:
            return table_files.table_from_grid(*file, self.bounds, self.between)
        selection = self.columns, self.lines, self.sheet
        return table_files.table_from_columns(*file, *selection, self.between)
