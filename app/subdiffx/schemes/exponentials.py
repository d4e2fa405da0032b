"""Sums of exponentials that stand in for a long tail of weights.

The decay ratios depend only on the number of steps, and the amplitudes are fitted to the true
weights, so a new scheme needs no formula of its own here.
"""

from dataclasses import dataclass

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError

_LARGEST_ERROR = 1e-9  # the fits come out under 1e-10
_FASTEST_RATE = 1.6
_FASTEST_FADING = 3.0  # the weights of bdf2 keep a part that falls like 3^-j
_SPACING = 0.33  # between rates, in their logarithm
_END_TERMS = 7  # past either end of that ladder, tails are nearly polynomials in the ratio


@dataclass(frozen=True)
class Exponentials:
    """The weight at lag j >= 1 is the sum of `amplitudes * ratios ** (j - 1)`."""

    ratios: Floats
    amplitudes: Floats

    def at(self, lags: Floats) -> Floats:
        return powers(self.ratios, lags - 1) @ self.amplitudes


def powers(ratios: Floats, exponents: Floats) -> Floats:
    """A row for each exponent and a column for each ratio."""
    table: Floats = ratios ** exponents[:, None]
    table[np.abs(table) < 1e-100] = 0  # subnormal numbers slow matrix products down
    return table


def decay_ratios(steps: int) -> Floats:
    """Ratios that can represent any of our tails up to a lag of `steps`."""
    count = int(np.ceil(np.log(_FASTEST_RATE * steps / 2) / _SPACING))
    ladder = _FASTEST_RATE * np.exp(-_SPACING * np.arange(count + 1))
    slow = ladder[-1] * (1 + np.cos(np.linspace(0, np.pi, _END_TERMS)[1:])) / 2
    fast = np.exp(-_FASTEST_RATE) * (np.arange(_END_TERMS) / _END_TERMS) ** 1.7
    return np.concatenate((fast, np.exp(-ladder), np.exp(-slow)))


def fit_tail(
    weights: Floats, extra_ratios: tuple[float, ...] = (), fading: float = 0.0
) -> Exponentials:
    """Fit `weights[1:]`, and check the fit on other lags than it was made on.

    Tempered weights fall by about exp(-fading) at each lag more than plain ones, as do the ratios.
    """
    if not weights[2:].any():  # the classical derivative has no tail
        return Exponentials(np.zeros(1), weights[1:2].copy())
    ratios = np.concatenate(
        (extra_ratios, decay_ratios(len(weights)) / min(1 + fading, _FASTEST_FADING))
    )
    scale = error_scale(weights)
    lags = _sample(len(weights) - 1, 600)
    rows = lags.astype(int)
    basis = powers(ratios, lags - 1) / scale[rows, None]
    tail = Exponentials(ratios, _least_squares(basis, (weights[rows] / scale[rows])[:, None])[:, 0])

    lags = _sample(len(weights) - 1, 1500)
    rows = lags.astype(int)
    error = np.max(np.abs(tail.at(lags) - weights[rows]) / scale[rows])
    if not error <= _LARGEST_ERROR:
        raise SolverError(
            f"the fast history matches the scheme's weights only to {error:.1e}; "
            'set solver.history = "exact"'
        )
    return tail


def error_scale(weights: Floats) -> Floats:
    """What errors are relative to: the weights' envelope, over a floor with a tiny sum."""
    envelope = np.maximum.accumulate(np.abs(weights)[::-1])[::-1]
    floor: Floats = 1e-3 * abs(weights[0]) / np.arange(1.0, len(weights) + 1) ** 2
    return envelope + floor


def change_of_ratios(old: Floats, new: Floats, steps: int) -> Floats:
    """The matrix that turns sums over `steps` past steps with old ratios into those with new."""
    ages = _sample(steps, 600) - 1
    change = _least_squares(powers(old, ages), powers(new, ages)).T
    kept = new[:, None] == old
    change[kept.any(axis=1)] = kept[kept.any(axis=1)]
    return change


def _sample(last: int, count: int) -> Floats:
    """Whole numbers from 1 to `last`, densest near 1."""
    spread = np.geomspace(1, last, count), np.linspace(1, last, count // 10)
    neighbours = np.geomspace(1, last, count // 4) - 1  # a negative ratio alternates
    return np.unique(np.clip(np.round(np.concatenate((*spread, neighbours))), 1, last))


def _least_squares(basis: Floats, targets: Floats) -> Floats:
    norms = np.linalg.norm(basis, axis=0)
    solution: Floats = np.linalg.lstsq(basis / norms, targets, rcond=1e-15)[0] / norms[:, None]
    return solution
