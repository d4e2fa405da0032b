"""The history of a Caputo derivative on equal steps: a weighted sum over all past increments."""

from dataclasses import dataclass

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes import Derivative
from subdiffx.schemes.exponentials import Exponentials, change_of_ratios, powers

_BLOCK = 12  # steps between updates of the exponential sums
_CHUNK = 8192  # columns that stay in the cache during an update
_FEW_STEPS = 32  # up to here the increments take less room than the sums


@dataclass(frozen=True)
class SavedHistory:
    """A history's content, from which a run of the same step size can go on."""

    ratios: Floats
    rows: Floats
    """The first increment, one exponential sum per ratio, and the increments since those."""


class History:
    """Recent increments, kept as they are, and exponential sums of all earlier ones.

    The exact history is the case of one block that is as long as the run.
    """

    def __init__(self, derivative: Derivative, length: int, *, exact: bool) -> None:
        steps = len(derivative.weights) - 1
        if exact or steps <= _FEW_STEPS:
            tail, block = Exponentials(np.empty(0), np.empty(0)), steps + 1
        else:
            tail, block = derivative.tail, _BLOCK
        self._ratios = tail.ratios
        self._start_weights = derivative.start_weights
        self._rows = np.zeros((1 + len(tail.ratios) + block, length))
        self._first = self._rows[0]
        self._sums = self._rows[1:-block]
        # Until its increment arrives, a row holds what the sums contribute to that step.
        self._block = self._rows[-block:]
        self._near = np.append(derivative.weights[block - 1 : 0 : -1], 1.0)
        table = powers(tail.ratios, np.arange(block + 1.0))
        self._decay = table[-1][:, None]
        self._gather = np.ascontiguousarray(table[-2::-1].T)
        self._spread = table[:-1] * tail.amplitudes
        self._count = 0
        self._filled = 0

    def past(self) -> Floats:
        """What all increments so far contribute to the derivative at the next step."""
        used = self._filled + 1
        contribution: Floats = self._near[-used:].dot(self._block[:used])
        if self._start_weights is not None:
            contribution += self._start_weights[self._count] * self._first
        return contribution

    def push(self, new: Floats, old: Floats | float = 0.0) -> None:
        """Record the increment from `old` to `new`."""
        np.subtract(new, old, out=self._block[self._filled])
        if self._count == 0:
            self._first[:] = self._block[0]
        self._count += 1
        self._filled += 1
        if self._filled == len(self._block):
            self._advance_sums()

    def _advance_sums(self) -> None:
        for start in range(0, self._rows.shape[1], _CHUNK):
            sums = self._sums[:, start : start + _CHUNK]
            block = self._block[:, start : start + _CHUNK]
            sums *= self._decay
            sums += self._gather @ block
            np.matmul(self._spread, sums, out=block)
        self._filled = 0

    def save(self) -> SavedHistory:
        """A view, good until the next step."""
        return SavedHistory(self._ratios, self._rows[: 1 + len(self._ratios) + self._filled])

    def restore(self, past: SavedHistory, count: int) -> None:
        """Take up a history of `count` steps, perhaps of a run that was to end sooner."""
        first, sums, recent = np.split(past.rows, [1, 1 + len(past.ratios)])
        self._count = count - len(recent)
        if self._count:
            change = change_of_ratios(past.ratios, self._ratios, self._count)
            np.matmul(change, sums, out=self._sums)
            np.matmul(self._spread, self._sums, out=self._block)
        for increment in recent:
            self.push(increment)
        self._first[:] = first[0]
