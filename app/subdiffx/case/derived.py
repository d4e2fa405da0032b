"""Columns that a case derives from other columns, its parameters and t."""

from collections.abc import Sequence

import numpy as np

from subdiffx.case.expressions import tree as trees
from subdiffx.case.expressions.parser import parse, with_tables
from subdiffx.case.messages import CaseError
from subdiffx.case.model import Case
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.phrases import did_you_mean, shown


class DerivedColumns:
    """Each may use the `measured` columns, and the derived ones before it."""

    def __init__(self, case: Case, measured: Sequence[str]) -> None:
        self.columns = list(measured)
        self._trees: list[tuple[trees.Node, dict[str, int]]] = []
        numbers = {**trees.CONSTANTS, **case.parameters}
        if len(case.orders) == 1:
            numbers["alpha"] = case.orders[0]
        tables = {name: table.contents.named(name) for name, table in case.tables.items()}
        for name, text in (case.output.derived or {}).items():
            key = ("output", "derived", name)
            if name in self.columns or name in numbers:
                raise CaseError("a column or a parameter has this name already", key)
            try:
                parsed = with_tables(parse(text), tables)
            except CaseError as error:
                raise CaseError(error.cause, key) from None
            used = trees.names_in(parsed)
            if twice := used.intersection(self.columns, numbers):
                raise CaseError(f"{min(twice)} is both a column and a parameter", key)
            if unknown := used.difference(self.columns, numbers):
                hint = did_you_mean(min(unknown), [*self.columns, *numbers])
                raise CaseError(f"unknown name {shown(min(unknown))}; {hint}", key)
            places = {column: self.columns.index(column) for column in used.difference(numbers)}
            self._trees.append((trees.substitute(parsed, numbers), places))
            self.columns.append(name)

    def extend(self, row: Floats) -> Floats:
        """A row of the measured columns, with the derived ones behind it."""
        for tree, places in self._trees:
            row = np.append(row, trees.evaluate(tree, {n: row[i] for n, i in places.items()}))
        return row
