"""What a check of the mesh has found, and how it is put to the user."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from subdiffx.case import Case
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import Comm
from subdiffx.stepping.stepper import SAME_TIME

ALARMING = 0.03
"""The estimated relative error of a column from which the user is told."""
AIM = 0.005
"""The one for which a cell size is advised."""


class Finding(NamedTuple):
    """A layer or a front that is too thin for the cells at time `t`."""

    place: str
    """Findings at one place make one warning."""
    subject: str
    t: float
    errors: dict[str, float]
    """By column, relative to the computed number. A front can spoil all: its key is empty."""
    length: float
    size: float
    advised: float
    sizes_key: str | None = None
    thickens: bool = False


def at_worst(comm: Comm, scores: Floats, *arrays: Floats) -> list[Any]:
    """The entries of `arrays` at the highest score of all ranks. There has to be one."""
    mine: tuple[float, list[Any]] = (-np.inf, [])
    if len(scores):
        mine = (scores.max(), [array[scores.argmax()] for array in arrays])
    return list(max(comm.allgather(mine), key=lambda each: each[0])[1])


def position(point: Floats, axes: int) -> str:
    point = np.where(np.abs(point) < 1e-9 * np.abs(point).max(), 0.0, point)
    numbers = ", ".join(f"{x:.4g}" for x in point[:axes])
    return f"x = {numbers}" if axes == 1 else f"({numbers})"


def percent(share: float) -> str:
    return "all" if share > 0.995 else f"{share:.0%}"


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def size_advice(size: float, sizes_key: str | None) -> str:
    unit = 10.0 ** math.floor(math.log10(size))
    size = unit * math.floor(size / unit * (1 + 1e-9))
    how = f" (domain.sizes = {{ {sizes_key} = {size:.3g} }})" if sizes_key else ""
    return f"Use cells of {size:.3g} there{how}"


def advice(size: float, sizes_key: str | None) -> str:
    return f"{size_advice(size, sizes_key)}, or set domain.tolerance."


def describe(case: Case, findings: Sequence[Finding]) -> str:
    """One warning for the findings at one place."""
    worst = max(findings, key=lambda each: max(each.errors.values()))
    columns = list(dict.fromkeys(name for each in findings for name in each.errors))
    error = max(worst.errors.values())
    amount = f"by about {float(f'{100 * error:.1g}'):g}%" if error < 0.3 else "by 30% or more"
    harm = "Its speed, and so every column, may be wrong"
    if "" not in columns:
        harm = f"{listed(columns)} may be off {amount} then"
    last = max(each.t for each in findings)
    lasts = last >= case.time.end * (1 - SAME_TIME)
    if "" not in columns and last > worst.t:
        harm += f", and by over {ALARMING:.0%} " + ("to the end" if lasts else f"at t = {last:.3g}")
    passes = (
        " It thickens, so later rows (output.rows) need less."
        if worst.thickens and not lasts
        else ""
    )
    return (
        f"the mesh is too coarse {worst.place}: at t = {worst.t:.3g} {worst.subject} is about "
        f"{worst.length:.2g} thick, and the cells are {worst.size:.2g}. {harm}. "
        + advice(min(each.advised for each in findings), worst.sizes_key)
        + passes
    )
