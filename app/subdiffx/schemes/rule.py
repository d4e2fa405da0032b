"""A scheme worked out for given orders and a time grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap, zip_longest
from typing import NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes.catalogue import SCHEMES, Scheme
from subdiffx.schemes.exponentials import Exponentials, fit_tail
from subdiffx.schemes.kernel import Kernel


@dataclass(frozen=True)
class Derivative:
    """One discrete Caputo derivative, as weights on the increments."""

    kernel: Kernel
    weights: Floats
    start_weights: Floats | None
    poles: tuple[float, ...] = ()
    """Geometric sequences in the weights that the usual decay ratios do not cover."""
    fading: float = 0.0
    """The tempering times the step."""

    def leading(self, n: int) -> float:
        """The weight of the newest increment at step n."""
        start = self.start_weights[0] if n == 1 and self.start_weights is not None else 0.0
        return float(self.weights[0] + start)

    @cached_property
    def tail(self) -> Exponentials:
        return fit_tail(self.weights, self.poles, self.fading)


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


def make_rule(
    name: str, orders: Sequence[float], end: float, steps: int, temperings: Sequence[float] = ()
) -> Rule:
    scheme = SCHEMES[name]
    theta = max(orders) / 2 if scheme.shifted else 0.0
    kernels = starmap(Kernel, zip_longest(orders, temperings, fillvalue=0.0))
    derivatives = tuple(_derivative(scheme, each, theta, end / steps, steps) for each in kernels)
    return Rule(end, steps, theta, scheme.corrections(theta), derivatives)


def _derivative(scheme: Scheme, kernel: Kernel, theta: float, tau: float, steps: int) -> Derivative:
    alpha, count = kernel.alpha, steps + 1
    scale, fading = tau**-alpha, kernel.tempering * tau if alpha < 1 else 0.0
    if fading:
        unit = Kernel(alpha, fading)
        weights = scale * scheme.tempered(unit, count)
        start = scale * scheme.tempered_start(unit, count) if scheme.tempered_start else None
    else:
        weights = scale * scheme.weights(alpha, count)
        start = scale * scheme.start_weights(alpha, count) if scheme.start_weights else None
    if theta <= alpha / 2:
        return Derivative(kernel, weights, start, fading=fading)
    # A lower order is centred at its own t - tau alpha / 2: move it to the shared shift.
    from scipy.signal import lfilter

    moved = np.asarray(lfilter([1 - theta, theta], [1 - alpha / 2, alpha / 2], weights))
    return Derivative(kernel, moved, start, poles=(-alpha / (2 - alpha),), fading=fading)
