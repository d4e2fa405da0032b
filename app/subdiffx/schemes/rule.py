"""A scheme worked out for given orders and a time grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes.catalogue import SCHEMES, Scheme
from subdiffx.schemes.exponentials import Exponentials, fit_tail


@dataclass(frozen=True)
class Derivative:
    """One discrete Caputo derivative, as weights on the increments."""

    alpha: float
    weights: Floats
    start_weights: Floats | None
    poles: tuple[float, ...] = ()
    """Geometric sequences in the weights that the usual decay ratios do not cover."""

    def leading(self, n: int) -> float:
        """The weight of the newest increment at step n."""
        start = self.start_weights[0] if n == 1 and self.start_weights is not None else 0.0
        return float(self.weights[0] + start)

    @cached_property
    def tail(self) -> Exponentials:
        return fit_tail(self.weights, self.poles)


class StepWeights(NamedTuple):
    """The weights of one step."""

    leading: tuple[float, ...]
    """For each order, that of the newest increment."""
    theta: float
    """That of E[n-1]."""
    correction: float
    """c[n], that of E[0]."""


@dataclass(frozen=True)
class Rule:
    """Everything that the uniform stepper needs to know about time."""

    end: float
    steps: int
    theta: float
    corrections: tuple[float, ...]
    derivatives: tuple[Derivative, ...]

    def time(self, n: int) -> float:
        return self.end if n == self.steps else self.end * n / self.steps

    def times(self) -> Floats:
        return np.append(self.end * np.arange(self.steps) / self.steps, self.end)

    def weights(self, n: int) -> StepWeights:
        return self._first_weights[min(n, len(self._first_weights)) - 1]

    @cached_property
    def _first_weights(self) -> list[StepWeights]:
        """Up to the step from which they stay the same."""
        return [
            StepWeights(tuple(each.leading(n) for each in self.derivatives), self.theta, correction)
            for n, correction in enumerate((*self.corrections, 0.0, 0.0), start=1)
        ]


def make_rule(name: str, orders: Sequence[float], end: float, steps: int) -> Rule:
    scheme = SCHEMES[name]
    theta = max(orders) / 2 if scheme.shifted else 0.0
    derivatives = tuple(_derivative(scheme, alpha, theta, end / steps, steps) for alpha in orders)
    return Rule(end, steps, theta, scheme.corrections(theta), derivatives)


def _derivative(scheme: Scheme, alpha: float, theta: float, tau: float, steps: int) -> Derivative:
    scale = tau**-alpha
    weights = scale * scheme.weights(alpha, steps + 1)
    start = scale * scheme.start_weights(alpha, steps + 1) if scheme.start_weights else None
    if theta <= alpha / 2:
        return Derivative(alpha, weights, start)
    # A lower order is centred at its own t - tau alpha / 2: move it to the shared shift.
    from scipy.signal import lfilter

    moved = np.asarray(lfilter([1 - theta, theta], [1 - alpha / 2, alpha / 2], weights))
    return Derivative(alpha, moved, start, poles=(-alpha / (2 - alpha),))
