"""Linear functionals as the rows of one matrix."""

from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from subdiffx.fem.system import Rows
from subdiffx.runtime.arrays import Floats

_FEW = 2  # up to here dense rows are as quick, and spare the import of SciPy


def stack_rows(rows: Iterable[Floats], length: int) -> Rows:
    """Stack rows that are mostly zero, without holding many dense ones at once."""
    remaining = iter(rows)
    first = list(islice(remaining, _FEW + 1))
    if len(first) <= _FEW:
        return np.reshape(first, (len(first), length))
    from scipy import sparse

    parts = [sparse.csr_matrix(row[None]) for row in chain(first, remaining)]
    stacked: Rows = sparse.vstack(parts, format="csr")
    return stacked
