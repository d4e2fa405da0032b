"""How far off the first rows of equal steps are, told from those rows alone.

Early on, a column is nearly a sum of modes, D^alpha y + rate y = f. For each mode both the exact
values and the scheme's are known. So the column is fitted with the scheme's, and the same sum of
the exact ones is what it should have been. That takes no solve on the mesh.
"""

import math
from dataclasses import astuple
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.schemes import SCHEMES, make_rule
from subdiffx.schemes.kernel import Kernel
from subdiffx.stepping.balance import Balance
from subdiffx.stepping.fluxes import flux_at_end

_MOST_ROWS = 32
_FEWEST_ROWS = 3
_RATES = np.geomspace(1e-3, 1e5, 41)  # with the step as the unit of time
_POWERS = (0, 1, 2)  # of t, in f
_TIMES = np.r_[np.geomspace(1e-6, 0.7, 24), 1:4:0.5, 4 : _MOST_ROWS + 1]
_NOISES = (1e-3, 1e-4)  # the share of a column that need not be a sum of modes
_NEAR, _DOUBT = 6, 1.5  # a fit to this few rows is good to about this factor
_FADED = 1e-100
_OFFSET = 1e3  # the weight of a constant, which may dwarf the changes

# Weideman and Trefethen's parabola (2007), for Laplace inversion.
_ROOTS = 1 + 1j * (np.arange(14) + 0.5) * 3 / 14
_NODES = np.pi * 14 / 12 * _ROOTS**2
_WEIGHTS = np.exp(_NODES) * _ROOTS / 2

_Kernels = tuple[Kernel, ...]


class _Modes(NamedTuple):
    """D^alpha y + rate y = f with f = t^power and y(0) = 0, or with f = 0 and y(0) = 1."""

    order: Indices
    """Which of the kernels D^alpha has."""
    rate: Floats
    power: Indices

    @classmethod
    def of(cls, kernels: _Kernels) -> "_Modes":
        return cls(*(each.ravel() for each in np.meshgrid(range(len(kernels)), _RATES, _POWERS)))


@lru_cache(maxsize=8)
def _exact(kernels: _Kernels) -> tuple[Floats, Floats]:
    """The true y and flux D^alpha y of each mode, at the `_TIMES`."""
    order, rate, power = _Modes.of(kernels)
    s = (_NODES / _TIMES[:, None])[..., None]
    alphas, temperings = np.transpose([astuple(kernel) for kernel in kernels])
    symbol = ((s + temperings) ** alphas - temperings**alphas)[..., order]
    forcing = (s ** -(1.0 + np.array(_POWERS)))[..., power] * np.where(power, power, -rate)
    change = forcing / (symbol + rate) / _TIMES[:, None, None]
    return (_WEIGHTS @ change).real + (power == 0), (_WEIGHTS @ (symbol * change)).real


@lru_cache(maxsize=8)
def _stepped(scheme: str, kernels: _Kernels) -> tuple[Floats, Floats]:
    """The scheme's y and flux of each mode, from step 1 on."""
    alphas, temperings = zip(*map(astuple, kernels), strict=True)
    modes, rule = _Modes.of(kernels), make_rule(scheme, alphas, _MOST_ROWS, _MOST_ROWS, temperings)
    shares = np.eye(len(kernels))[:, modes.order]
    y = (modes.power == 0).astype(float)
    balance = Balance(rule, shares * y, -modes.rate * y, exact=True)
    first = balance.forcing
    values, fluxes, averages = [], [], [0 * y, 0 * y]
    for n in range(1, _MOST_ROWS + 1):
        weights, f = rule.weights(n), (modes.power > 0) * n**modes.power
        implicit, earlier = 1 - weights.theta, balance.forcing
        leading = np.dot(weights.leading, shares)
        y = (balance.rhs(weights) + implicit * f) / (leading + implicit * modes.rate)
        balance.commit(shares * y, f - modes.rate * y)
        derivative = implicit * balance.forcing + weights.theta * earlier
        flux, *averages = flux_at_end(
            n, weights, derivative + weights.correction * first, *averages
        )
        values.append(y)
        fluxes.append(flux)
    return np.array(values), np.array(fluxes)


def early_errors(
    scheme: str, kernels: _Kernels, rows: Floats, balanced: Mask, times: Floats
) -> Floats:
    """The size of each column's error at `times`, given all `rows`. The unit of time is the step.

    `balanced` marks the fluxes that come from a balance of mass. A column that is no sum of modes
    even in its first rows, as with a switch in the data, gets 0.
    """
    errors = np.zeros((len(times), rows.shape[1]))
    for flux in set(balanced.tolist()):
        columns = rows[:, balanced == flux]
        # An error that depends on how closely the modes are fitted comes from the fit.
        both = [_errors(scheme, kernels, columns, times, noise, flux=flux) for noise in _NOISES]
        # So does one that only later rows speak for, as when the modes mimic a sine.
        near = _errors(scheme, kernels, columns[: _NEAR + 1], times, _NOISES[0], flux=flux)
        near[times > _NEAR] = np.nan
        errors[:, balanced == flux] = np.nan_to_num(np.fmin(np.fmin(*both), _DOUBT * near))
    return errors


def _errors(
    scheme: str, kernels: _Kernels, rows: Floats, times: Floats, noise: float, *, flux: bool
) -> Floats:
    """Each column is fitted over as many rows as allow it. Later its error falls by the order."""
    # The layer at a boundary value fills at once, and the flux of that is known, not stepped.
    layers = [[kernel.at(t) for t in _TIMES] for kernel in kernels if flux]
    known = np.transpose([np.ones(len(_TIMES)), *(each for each in layers if each[-1] > _FADED)])
    steps = np.arange(_MOST_ROWS + 1.0)
    exact = np.hstack((known, _exact(kernels)[flux]))
    stepped = np.hstack((known[np.isin(_TIMES, steps)], _stepped(scheme, kernels)[flux]))
    errors = np.full((len(times), rows.shape[1]), np.nan)
    pending, count = np.arange(rows.shape[1]), min(len(rows) - 1, _MOST_ROWS)
    while count >= _FEWEST_ROWS and pending.size:
        sizes, fits = _fit(stepped[:count], rows[1 : count + 1, pending], noise)
        within = np.minimum(times, count)
        fading = (within / times) ** SCHEMES[scheme].order
        for column, right in zip(pending[fits], (exact @ sizes[:, fits]).T, strict=True):
            given = np.interp(within, steps[: count + 1], rows[: count + 1, column])
            errors[:, column] = np.abs(given - np.interp(within, _TIMES, right)) * fading
        pending, count = pending[~fits], math.floor(count / 1.4)
    return errors


def _fit(modes: Floats, columns: Floats, noise: float) -> tuple[Floats, Mask]:
    """The smallest sizes of the modes that make up each column, and whether they do."""
    weights = 1 / np.linalg.norm(modes, axis=0)
    weights[0] *= _OFFSET
    left, singular, right = np.linalg.svd(modes * weights, full_matrices=False)
    parts = left.T @ columns * (singular / (singular**2 + noise**2))[:, None]
    sizes = weights[:, None] * (right.T @ parts)
    misfit = np.linalg.norm(modes @ sizes - columns, axis=0)
    return sizes, misfit <= noise * np.linalg.norm(columns - columns[-1], axis=0)
