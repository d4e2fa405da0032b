"""A vector over time, as a piecewise polynomial with its whole past."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes.collocation import Collocation
from subdiffx.schemes.kernel import (
    DEGREES,
    FADED,
    SLOW_NODES,
    Kernel,
    ladder,
    lowering,
    moments,
    rung_below,
)

_RUNGS_AT_ONCE = 4


class Piece(NamedTuple):
    """The polynomial of one step: `shapes @ s^DEGREES` times `rows`, up to a constant."""

    tau: float
    shapes: Floats
    rows: Floats


class LadderHistory:
    """The sums z_j = integral of exp(-(L + r_j) (t - s)) X'(s) ds, for one tempering L.

    Only the rates between 1 / t and FADED / tau are held: some 25, however long the run. Faster
    ones remember just the last step, and are made from it when a shorter step needs them.
    """

    def __init__(self, tempering: float, width: int) -> None:
        self._tempering = tempering
        self.lowest: int | None = None
        self.sums = np.zeros((SLOW_NODES, width))

    def prepare(self, t: float, tau: float, last: Piece) -> Floats:
        """Hold the rates that a step of length `tau` to time t needs, and return their decays."""
        needed = rung_below(1 / t)
        if self.lowest is None:
            self.lowest = needed
        if needed < self.lowest:
            rungs = self.lowest - needed + _RUNGS_AT_ONCE
            self.sums = np.vstack(
                (lowering(rungs) @ self.sums[:SLOW_NODES], self.sums[SLOW_NODES:])
            )
            self.lowest -= rungs
        count = max(rung_below(FADED / tau) + 1 - self.lowest, 0)
        rates = self._tempering + ladder(self.lowest, count)
        if len(rates) > len(self.sums):
            added = moments(rates[len(self.sums) :] * last.tau) @ last.shapes.T
            self.sums = np.vstack((self.sums, added @ last.rows))
        self._exponents = rates * tau
        self._decays: Floats = np.exp(-self._exponents)
        return self._decays

    def commit(self, piece: Piece) -> None:
        """Add the step that was last prepared."""
        sums = moments(self._exponents) @ piece.shapes.T @ piece.rows
        sums += self._decays[:, None] * self.sums[: len(sums)]
        self.sums = sums


class Trajectory:
    """X(t) up to the latest step, and the derivatives D_k X at the end of the next one.

    The caller holds the latest value of X. Working in increments keeps the derivatives accurate
    however short the step.
    """

    def __init__(self, kernels: Sequence[Kernel], width: int) -> None:
        self._kernels = kernels
        temperings = sorted({kernel.tempering for kernel in kernels if kernel.alpha < 1})
        self._histories = {rate: LadderHistory(rate, width) for rate in temperings}
        self.differences = np.zeros((0, width))
        self._last = Piece(1.0, np.zeros((0, len(DEGREES))), self.differences)

    def derivatives(self, t: float, step: Collocation, local: Floats) -> Floats:
        """A row for each order: D_k X at the time t that `step` ends at, if X stays as it is.

        `local` has each order's weights on [increment, old differences].
        """
        known = step.order - 1
        rows: Floats = local[:, 1 : known + 1] @ self.differences[:known]
        for rate, history in self._histories.items():
            decays = history.prepare(t, step.tau, self._last)
            assert history.lowest is not None
            for row, kernel in zip(rows, self._kernels, strict=True):
                if kernel.alpha < 1 and kernel.tempering == rate:
                    weights = kernel.weights(history.lowest, len(decays) - SLOW_NODES)
                    row += (weights * decays) @ history.sums[: len(decays)]
        return rows

    def updated(self, step: Collocation, increment: Floats) -> Floats:
        """The differences after `step`."""
        return step.update @ np.vstack((increment, self.differences[: step.count - 1]))

    def within(self, latest: Floats, shares: Floats) -> Floats:
        """X within the latest step, given `Collocation.at` for that place."""
        return latest + shares[: len(self._last.rows)] @ self._last.rows

    def commit(self, differences: Floats, piece: Piece) -> None:
        for history in self._histories.values():
            history.commit(piece)
        self.differences, self._last = differences, piece

    def vectors(self) -> Iterator[tuple[str, Floats]]:
        """By name, the arrays that have a column for each entry of X."""
        yield from {"differences": self.differences, "piece": self._last.rows}.items()
        yield from ((f"sums{i}", each.sums) for i, each in enumerate(self._histories.values()))

    def numbers(self) -> Iterator[tuple[str, Floats]]:
        """By name, all else that `restore` needs."""
        yield "shapes", self._last.shapes
        lowest = [
            np.nan if each.lowest is None else each.lowest for each in self._histories.values()
        ]
        yield "scales", np.array([self._last.tau, *lowest])

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        tau, *lowest = arrays["scales"].tolist()
        self.differences = arrays["differences"]
        self._last = Piece(tau, arrays["shapes"], arrays["piece"])
        for i, history in enumerate(self._histories.values()):
            history.sums = arrays[f"sums{i}"]
            history.lowest = None if np.isnan(lowest[i]) else int(lowest[i])
