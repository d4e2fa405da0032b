"""Linear functionals as the rows of one matrix."""

from collections.abc import Iterable
from itertools import chain, islice
from typing import Protocol

import numpy as np

from subdiffx.runtime.arrays import Floats

_FEW = 2  # up to here dense rows are as quick, and spare the import of SciPy
_SHORT = 2000  # and so they are up to this length


class Rows(Protocol):
    """This rank's columns of a few linear functionals, dense or sparse."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __matmul__(self, vector: Floats, /) -> Floats: ...


def stack_rows(rows: Iterable[Floats], length: int) -> Rows:
    """Stack rows that are mostly zero, without holding many dense ones at once."""
    remaining = iter(rows)
    first = list(islice(remaining, None if length <= _SHORT else _FEW + 1))
    if length <= _SHORT or len(first) <= _FEW:
        return np.reshape(first, (len(first), length))
    from scipy import sparse

    parts = [sparse.csr_matrix(row[None]) for row in chain(first, remaining)]
    stacked: Rows = sparse.vstack(parts, format="csr")
    return stacked
