"""Tells a coefficient that is truly negative from one that the mesh's overshoot makes so."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from subdiffx.fem.space import Space
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm, anywhere

_SLACK = 1e-6  # of the largest value, for a solution that is level


@dataclass(frozen=True, eq=False)
class DataRange:
    """The least and greatest of the initial and boundary values, in the system's unknown.

    Beside a steep front, finite elements overshoot this range by less than the change across a
    cell. A coefficient that is negative for that reason alone counts as zero.
    """

    space: Space
    low: float
    high: float

    @classmethod
    def of(cls, space: Space, data: Sequence[Floats]) -> "DataRange":
        ends = _largest(space.comm, [sign * np.concatenate(data, axis=None) for sign in (-1, 1)])
        return cls(space, -ends[0], ends[1])

    def judge(
        self, field: Floats, w: Floats, values: Floats, values_at: Callable[[Floats], Floats]
    ) -> tuple[Mask, Mask]:
        """Where the `values` at `w` are unusable, and where no overshoot explains that."""
        unusable = _unusable(values)
        if not anywhere(self.space.comm, unusable.any()):
            return unusable, unusable
        nodal = self.space.with_ghosts(field)[self.space.cell_dofs]
        steepest, below, above = _largest(self.space.comm, [np.ptp(nodal, axis=1), -nodal, nodal])
        spread = max(above, self.high) + max(below, -self.low)
        reach = min(steepest, spread / 2) + _SLACK * max(below, above)
        nearer = np.clip(np.clip(w, self.low, self.high), w - reach, w + reach)
        return unusable, unusable & _unusable(values_at(nearer))


class Faults:
    """Remembers why a term last had no value."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._latest: tuple[float, str] | None = None

    def found(self, t: float, cause: str | None, *, trial: bool) -> bool:
        """Whether some rank has a `cause`. Unless the field is a mere `trial`, that is an error."""
        if not anywhere(self._comm, cause is not None):
            return False
        first: str = next(filter(None, self._comm.allgather(cause)))
        if t == 0 or not trial:
            raise InputError(first)
        self._latest = t, first
        return True

    def at(self, t: float) -> str | None:
        return self._latest[1] if self._latest and self._latest[0] == t else None


def worst(wrong: Mask, values: Floats) -> tuple[int, int]:
    """The row and column of the lowest wrong value."""
    row, column = np.unravel_index(np.argmin(np.where(wrong, values, np.inf)), wrong.shape)
    if not wrong[row, column]:
        row, column = np.argwhere(wrong)[0]
    return int(row), int(column)


def spell_place(x: Sequence[float], t: float, u: float) -> str:
    position = ", ".join(f"{axis} = {value:.6g}" for axis, value in zip("xyz", x, strict=False))
    return f"at {position}, t = {t:.6g}, where u = {u:.6g}"


def _unusable(values: Floats) -> Mask:
    return ~((values >= 0) & (values < np.inf))


def _largest(comm: Comm, arrays: Sequence[Floats]) -> list[float]:
    ends = np.array([np.fmax.reduce(array, axis=None, initial=-np.inf) for array in arrays])
    comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
    return [float(end) for end in ends]
