"""The next of a sequence of fields at equal steps."""

import math

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import Comm, total

_MOST_DIFFERENCES = 9
_FALLING = 0.8


class Extrapolation:
    """Newton's backward formula, cut off where its terms stop falling."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._differences: list[Floats] = []
        self._t = self._next = math.nan

    def after(self, t: float, field: Floats, later: float) -> Floats:
        """The field at the `later` time. One that is not the successor of the last starts anew."""
        if (t, later) != (self._t, self._next):
            continues = t == self._next and math.isclose(later - t, t - self._t, rel_tol=1e-6)
            older = self._differences[:_MOST_DIFFERENCES] if continues else []
            self._differences, self._t, self._next = [field], t, later
            for difference in older:
                self._differences.append(self._differences[-1] - difference)
        changes = self._differences[1:]
        sizes = np.sqrt(total(self._comm, [change @ change for change in changes]))
        guess = field.copy()
        # Each term is the error that the terms before it made at the last step.
        for change, size, following in zip(changes, sizes, sizes[1:], strict=False):
            if not following < _FALLING * size:
                break
            guess += change
        return guess
