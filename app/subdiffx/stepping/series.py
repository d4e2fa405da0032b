"""The observables over time, a row for each time."""

from collections.abc import Sequence

import numpy as np

from subdiffx.runtime.arrays import Floats


class Series:
    """A table that grows by rows. Every rank holds all of it."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = tuple(columns)
        self.size = 0
        self._table = np.empty((64, len(columns)))

    @property
    def rows(self) -> Floats:
        return self._table[: self.size]

    def append(self, row: Floats) -> None:
        if self.size == len(self._table):
            self._table = np.vstack((self._table, np.empty_like(self._table)))
        self._table[self.size] = row
        self.size += 1

    def restart(self, rows: Floats) -> None:
        """Hold only these rows."""
        self._table, self.size = np.vstack((rows, self._table[:64])), len(rows)

    def by_column(self) -> dict[str, Floats]:
        return dict(zip(self.columns, self.rows.T.copy(), strict=True))
