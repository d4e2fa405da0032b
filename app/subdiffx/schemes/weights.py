"""Convolution weights of the discrete Caputo derivatives, for a step of length 1.

They act on increments: the derivative at step n is the sum over k of `weights[n - k]` times
`U[k] - U[k-1]`. These are the running sums of the weights that act on `U[k] - U[0]`. Unlike
those they do not cancel, so a relative error in them stays as small in the derivative.
"""

import math

import numpy as np

from subdiffx.runtime.arrays import Floats

_SERIES_FROM = 4
_SERIES_TERMS = 10  # each term is 81 times smaller than the last, or more
_BDF2_TERMS = 48  # they fall like 3^-j


def binomial_series(exponent: float, count: int) -> Floats:
    """The first Taylor coefficients of (1 - z)^exponent."""
    j = np.arange(1.0, count)
    return np.concatenate(([1.0], np.cumprod((j - 1 - exponent) / j)))


def grunwald(alpha: float, count: int) -> Floats:
    """Weights of the symbol (1 - z)^alpha."""
    return binomial_series(alpha - 1, count)


def bdf2(alpha: float, count: int) -> Floats:
    """Weights of the symbol (3/2 - 2z + z^2/2)^alpha = (3/2 (1 - z) (1 - z/3))^alpha."""
    return to_bdf2(alpha, grunwald(alpha, count))


def to_bdf2(alpha: float, weights: Floats) -> Floats:
    """Multiply their symbol by (3/2 (1 - z/3))^alpha."""
    factor = 1.5**alpha * binomial_series(alpha, _BDF2_TERMS) / 3.0 ** np.arange(_BDF2_TERMS)
    return np.convolve(weights, factor)[: len(weights)].astype(np.float64, copy=False)


def l1(alpha: float, count: int) -> Floats:
    """Weights that are exact for piecewise linear functions."""
    j = np.arange(1.0, count)
    differences = j ** (1 - alpha) * np.expm1((1 - alpha) * np.log1p(1 / j))
    return np.concatenate(([1.0], differences)) / math.gamma(2 - alpha)


def l1_2(alpha: float, count: int) -> Floats:
    """Weights that are exact for piecewise quadratic functions, but for `l1_2_start`."""
    return l1(alpha, count) + np.diff(_curvature(alpha, count), prepend=0.0)


def l1_2_start(alpha: float, count: int) -> Floats:
    """Extra weights of the first increment, which has no curvature to go with it."""
    return -_curvature(alpha, count)


def _curvature(alpha: float, count: int) -> Floats:
    """The error of the trapezoid rule for s^(1 - alpha) on [j, j + 1]."""
    power = 1 - alpha
    # The closed form cancels badly for large j, so expand about the midpoint.
    midpoints = np.arange(count) + 0.5
    binomials = binomial_series(power, 2 * _SERIES_TERMS + 1)
    errors = np.zeros(count)
    for k in range(2 * _SERIES_TERMS, 0, -2):
        errors = (errors - binomials[k] * k / (k + 1)) / (2 * midpoints) ** 2
    errors *= midpoints**power
    for j in range(min(_SERIES_FROM, count)):
        left, right = (j**power if j else 0.0), (j + 1) ** power
        errors[j] = ((j + 1) * right - j * left) / (power + 1) - (left + right) / 2
    return errors / math.gamma(2 - alpha)
