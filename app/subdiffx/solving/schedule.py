"""The times at which a case asks for rows and snapshots."""

import math

import numpy as np

from subdiffx.case import Case

_EVEN_ROWS = 50
_ROWS_PER_DECADE = 10
_DECADES = 3


def row_times(case: Case) -> list[float] | None:
    """The times of the series after t = 0, or None for a row at each of equal steps."""
    rows, end = case.output.rows, case.time.end
    if isinstance(rows, tuple):
        return [t for t in rows if t > 0]
    if isinstance(rows, int):
        return _evenly(end, rows)[1:]
    if rows is not None:
        return _geometric(rows.first, rows.per_decade, end)
    if case.time.steps is not None:
        return None
    # Logarithmic at first, for the burst; evenly spaced from where that is as dense.
    early = _geometric(end / 10**_DECADES, _ROWS_PER_DECADE, end / 10)
    return early + _evenly(end, _EVEN_ROWS)[_EVEN_ROWS // 10 + 1 :]


def snapshot_times(case: Case) -> list[float]:
    if case.output.times is not None:
        return list(case.output.times)
    count = min(case.output.snapshots, case.time.steps or case.output.snapshots)
    return _evenly(case.time.end, count) if count else []


def _evenly(end: float, count: int) -> list[float]:
    return [*(end * k / count for k in range(count)), end]


def _geometric(first: float, per_decade: int, end: float) -> list[float]:
    """With whole decades as round numbers, and `end` as the last."""
    count = math.ceil(per_decade * math.log10(end / first) - 1e-9)
    times = first * 10 ** (np.arange(count) / per_decade)
    return [*(float(f"{t:.15g}") for t in times), end]
