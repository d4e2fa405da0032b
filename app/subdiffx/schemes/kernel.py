"""The kernel k(t) of a time derivative, D u(t) = integral of k(t - s) u'(s) ds, on any steps.

Its past part is a sum of exponentials on one fixed ladder of rates, r_j = exp(SPACING j): the
trapezoid rule in log r for t^-alpha / Gamma(1 - alpha) = sin(pi alpha) / pi times the integral of
r^alpha exp(-r t) d(log r). Below a rung with r t <= 1, exp(-r t) is nearly a polynomial in r, so
a few interpolation nodes stand for all slower rungs.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from subdiffx.runtime.arrays import Complexes, Floats

SPACING = 0.4  # the rule's relative error is about exp(-pi^2 / SPACING)
SLOW_NODES = 8
DEGREES = np.arange(1, 8)
"""The powers m of the polynomials s^m that a step is made of, with s from 0 to 1."""
FADED = 32.0
"""An exponent beyond which exp(-x) counts for nothing."""

_NODES = math.exp(-SPACING) * (1 - np.cos(np.linspace(0, np.pi, SLOW_NODES))) / 2
_SLOW_RUNGS = 100  # any below these count as the rate 0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_POINTS, _WEIGHTS = (1 + _POINTS) / 2, _WEIGHTS / 2
_SLOPES = _WEIGHTS[:, None] * DEGREES * _POINTS[:, None] ** (DEGREES - 1)
_DERIVATIVES_AT_END = np.array([[math.perm(m, i) for m in DEGREES] for i in DEGREES], dtype=float)


@dataclass(frozen=True)
class Kernel:
    """That of the symbol (s + L)^alpha - L^alpha, where L is the `tempering`."""

    alpha: float
    tempering: float = 0.0

    def symbol(self, s: float) -> float:
        """For s > 0. At s = 1 / t it is the rate that a change over the time t amounts to."""
        if not self.tempering:
            return math.pow(s, self.alpha)
        growth = self.alpha * math.log1p(s / self.tempering)
        return -math.pow(s + self.tempering, self.alpha) * math.expm1(-growth)

    def of_powers(self, tau: float) -> Floats:
        """The derivative of each (t / tau)^m at t = tau."""
        alpha, fading = self.alpha, self.tempering * tau
        if fading == 0 or alpha == 1:
            return math.pow(tau, -alpha) * _caputo_of_powers(alpha)
        from scipy.special import binom, hyp1f1

        if fading > FADED:  # where the closed form would cancel, its series ends
            series = binom(alpha, DEGREES) * fading ** (alpha - DEGREES) @ _DERIVATIVES_AT_END
            return np.asarray(tau**-alpha * series)
        faded = hyp1f1(-alpha, DEGREES + 1 - alpha, -fading)
        return np.asarray(tau**-alpha * (_caputo_of_powers(alpha) * faded - fading**alpha))

    def response(self, frequencies: Floats) -> Complexes:
        """The symbol on the imaginary axis, for the given angular frequencies."""
        tempering, s = self.tempering, 1j * frequencies
        return np.asarray((s + tempering) ** self.alpha - tempering**self.alpha)

    def weights(self, lowest: int, count: int) -> Floats:
        """The w with k(t) = sum w exp(-(L + r) t), for r in `ladder(lowest, count)`."""
        fast = self._rung_weights(np.arange(lowest, lowest + count, dtype=float))
        return np.concatenate((_slow_weights(self, lowest), fast))

    def at(self, t: float) -> float:
        """k(t) for t > 0, which is the derivative of a unit jump at 0."""
        if not self.tempering:
            return math.pow(t, -self.alpha) * (1 - self.alpha) / math.gamma(2 - self.alpha)
        lowest = rung_below(1 / t)
        count = rung_below(FADED / t) + 1 - lowest
        decays = np.exp(-t * (self.tempering + ladder(lowest, count)))
        return float(self.weights(lowest, count) @ decays)

    def _rung_weights(self, rungs: Floats) -> Floats:
        rates = np.exp(SPACING * rungs)
        factor = SPACING * math.sin(math.pi * min(self.alpha, 1 - self.alpha)) / math.pi
        return np.asarray(factor * rates**self.alpha / (1 + self.tempering / rates))


def rung_below(rate: float) -> int:
    return math.floor(math.log(rate) / SPACING)


def ladder(lowest: int, count: int) -> Floats:
    """The slow nodes, and then the rates of `count` rungs from `lowest` up."""
    return math.exp(SPACING * lowest) * _unit_ladder(count)


def lowering(rungs: int) -> Floats:
    """The matrix from sums at the slow nodes to those of a ladder that starts `rungs` lower."""
    return _interpolation(ladder(-rungs, rungs))


def moments(exponents: Floats) -> Floats:
    """The integrals of exp(-x (1 - s)) d(s^m) from 0 to 1: a row for each of the rising x."""
    slow = int(exponents.searchsorted(FADED, "right"))
    table: Floats = np.exp(exponents[:slow, None] * (_POINTS - 1)) @ _SLOPES
    if slow == len(exponents):
        return table
    by_parts = -((-1 / exponents[slow:, None]) ** DEGREES) @ _DERIVATIVES_AT_END
    return np.vstack((table, by_parts))


@cache
def _unit_ladder(count: int) -> Floats:
    return np.concatenate((_NODES, np.exp(SPACING * np.arange(count))))


@lru_cache(maxsize=16)
def _caputo_of_powers(alpha: float) -> Floats:
    return np.array([math.gamma(m + 1) / math.gamma(m + 1 - alpha) for m in DEGREES])


@lru_cache(maxsize=16)
def _slow_weights(kernel: Kernel, lowest: int) -> Floats:
    """The weights of all rungs below `lowest`, gathered at the slow nodes."""
    extra = max(lowest - rung_below(kernel.tempering), 0) if kernel.tempering else 0
    weights = kernel._rung_weights(lowest - np.arange(1.0, _SLOW_RUNGS + extra + 1))
    gathered: Floats = weights[:_SLOW_RUNGS] @ _slow_interpolation()
    if kernel.tempering:
        gathered[0] += weights[_SLOW_RUNGS:].sum()
    else:  # the rest is a geometric series
        gathered[0] += weights[-1] / math.expm1(SPACING * kernel.alpha)
    return gathered


@cache
def _slow_interpolation() -> Floats:
    return _interpolation(np.exp(-SPACING * np.arange(1, _SLOW_RUNGS + 1)))


def _interpolation(rates: Floats) -> Floats:
    """The Lagrange polynomials of the slow nodes, a row for each rate."""
    others = ~np.eye(SLOW_NODES, dtype=bool)
    above = np.where(others, rates[:, None, None] - _NODES, 1).prod(axis=2)
    return np.asarray(above / np.where(others, _NODES[:, None] - _NODES, 1).prod(axis=1))
