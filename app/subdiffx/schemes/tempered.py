"""The weights of `weights.py` for a tempered kernel, again for a step of length 1.

With d = 1 - z and B(d) = (d + L)^alpha - L^alpha, each tends to the plain weights as L -> 0. Each
also stays accurate for a step far longer than 1 / L, where the derivative is alpha L^(alpha-1) u'.
"""

import math

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes import weights
from subdiffx.schemes.kernel import SPACING, Kernel, ladder, moments, rung_below

_FASTEST = 1e16  # the rates past this add a share of about its inverse
_UNDERFLOW = 600.0


def bdf1(kernel: Kernel, count: int) -> Floats:
    """Weights of the symbol B(d)."""
    rates, amplitudes = _exponentials(kernel, count)
    later = _decaying(amplitudes / (1 + rates) ** 2, np.log1p(rates), count - 1)
    return np.append(kernel.symbol(1.0), later)


def shifted(kernel: Kernel, count: int) -> Floats:
    """Weights of B + d (d B' - alpha B) / 2, which has order 2 at t - alpha / 2."""
    alpha, first_order = kernel.alpha, bdf1(kernel, count)
    fading = np.exp(math.log1p(kernel.tempering) * (alpha - 1 - np.arange(count)))
    gap = alpha * (fading * weights.grunwald(alpha, count) - first_order)
    return first_order + np.diff(gap, prepend=0.0) / 2


def bdf2(kernel: Kernel, count: int) -> Floats:
    """Those of `shifted`, moved to t by the factor that moves the plain ones there."""
    return weights.to_bdf2(kernel.alpha, shifted(kernel, count))


def l1(kernel: Kernel, count: int) -> Floats:
    """Weights that are exact for piecewise linear functions."""
    return _of_polynomial(kernel, count, [1.0, 0.0])


def l1_2(kernel: Kernel, count: int) -> Floats:
    """Weights that are exact for piecewise quadratic functions, but for `l1_2_start`."""
    return l1(kernel, count) - np.diff(l1_2_start(kernel, count), prepend=0.0)


def l1_2_start(kernel: Kernel, count: int) -> Floats:
    """Extra weights of the first increment, which has no curvature to go with it."""
    return _of_polynomial(kernel, count, [0.5, -0.5])


def _of_polynomial(kernel: Kernel, count: int, factors: list[float]) -> Floats:
    """The derivative at t = 1, 2, ... of what is factors . (t, t^2) up to t = 1, and then stays."""
    rates, amplitudes = _exponentials(kernel, count)
    at_end = moments(rates)[:, :2] @ factors
    later = _decaying(amplitudes * at_end * np.exp(-rates), rates, count - 1)
    return np.append(kernel.of_powers(1.0)[:2] @ factors, later)


def _exponentials(kernel: Kernel, count: int) -> tuple[Floats, Floats]:
    """The rates and amplitudes of the kernel, for times up to `count`.

    It is the mean of two ladders, half a rung apart. One alone leaves a ripple in the weights
    that the fast history cannot follow.
    """
    lowest = rung_below(1 / count) - 1
    rungs = rung_below(_FASTEST * (1 + kernel.tempering)) - lowest
    units = 1.0, math.exp(SPACING / 2)
    rates = np.concatenate([kernel.tempering + unit * ladder(lowest, rungs) for unit in units])
    amplitudes = [
        unit**kernel.alpha * Kernel(kernel.alpha, kernel.tempering / unit).weights(lowest, rungs)
        for unit in units
    ]
    rising = np.argsort(rates)
    return rates[rising], np.concatenate(amplitudes)[rising] / 2


def _decaying(amplitudes: Floats, rates: Floats, count: int) -> Floats:
    """The sum of amplitudes * exp(-rates j), for j from 0."""
    sums = np.zeros(count)
    for amplitude, rate in zip(amplitudes, rates, strict=True):
        lags = np.arange(count if rate * count < _UNDERFLOW else math.ceil(_UNDERFLOW / rate))
        sums[: len(lags)] += amplitude * np.exp(-rate * lags)
    return sums
