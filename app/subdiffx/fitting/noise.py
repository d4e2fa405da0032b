"""The noise of measurements that do not state it."""

import math

import numpy as np

from subdiffx.runtime.arrays import Floats

_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_CONSTANT_SHARES = np.geomspace(1, 1e-3, 16)[:, None]  # of the variance
_EVIDENCE = 1.64  # twice the log-likelihood ratio that constant noise exceeds one time in ten


def rms(values: Floats) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


def roughness(ordered: Floats) -> float:
    """The noise, from third differences, in which a smooth curve nearly cancels."""
    return float(np.median(np.abs(np.diff(ordered, 3))) / _MEDIAN_OF_NORMAL / math.sqrt(20))


def noise_shape(residuals: Floats, model: Floats) -> Floats:
    """The noise of each point over its rms: 1, unless it grows with the signal.

    The variance is tried as a + b model^2. Taken as constant, it would give too small errors.
    Few points leave a / b open, so the trials are averaged by their likelihood.
    """
    size, noise = rms(model), rms(residuals)
    if not (size and noise):
        return np.ones(len(model))
    variances = _CONSTANT_SHARES + (1 - _CONSTANT_SHARES) * (model / size) ** 2
    levels = np.mean((residuals / noise) ** 2 / variances, axis=1, keepdims=True)
    evidence = -np.log(levels * variances).sum(axis=1)
    if evidence.max() < _EVIDENCE:
        return np.ones(len(model))
    likelihoods = np.exp((evidence - evidence.max()) / 2)
    return np.asarray(np.sqrt(np.average(levels * variances, axis=0, weights=likelihoods)))


def serial_correlation(ordered: Floats) -> float:
    """Of each residual with the next."""
    return float(ordered[1:] @ ordered[:-1] / (ordered @ ordered)) if ordered.any() else 0.0


def variance_inflation(correlation: float) -> float:
    """(1 + r) / (1 - r): how many points in a row are worth one independent point."""
    kept = min(max(correlation, 0.0), 0.99)
    return (1 + kept) / (1 - kept)
