"""What elements make of a layer exp(-x / length), by the `ratio` of cell size to that length."""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from subdiffx.runtime.arrays import Floats

_RATIOS = np.geomspace(0.05, 1e4, 160)


class ExponentialLayer:
    """The Galerkin solution of u'' = u / length^2 on a half-line of equal cells, with u(0) = 1."""

    def __init__(self, degree: int) -> None:
        x = Polynomial([0, 1])
        basis = [1 - x, x, *(x**k * (1 - x) for k in range(1, degree))]
        slopes = [each.deriv() for each in basis]
        mass, stiffness = (
            np.array([[(a * b).integ()(1) for a in some] for b in some]) for some in (basis, slopes)
        )
        cell = stiffness + _RATIOS[:, None, None] ** 2 * mass
        bubbles = -np.linalg.solve(cell[:, 2:, 2:], cell[:, 2:, :2])
        own, across = (cell[:, 0, :2] + (cell[:, :1, 2:] @ bubbles)[:, 0]).T
        self._flux = np.sqrt(own**2 - across**2)
        decay = -across / (own + self._flux)
        ends = np.column_stack([np.ones_like(decay), decay])
        weights = np.hstack([ends, (bubbles @ ends[..., None])[..., 0]])
        self._slope, last = (weights @ [each(end) for each in slopes] for end in (0, 1))
        self._kink = np.maximum.accumulate(np.abs(decay - last / self._slope))
        self._error = np.maximum.accumulate(np.maximum(1 - _RATIOS / self._flux, 0))

    def error(self, ratio: Floats | float) -> Floats:
        """The share of the computed flux that is too much."""
        return np.asarray(np.interp(ratio, _RATIOS, self._error, left=0.0))

    def kink(self, ratio: Floats | float) -> Floats:
        """The jump of the slope at the first cell's far end, relative to the slope at x = 0."""
        return np.asarray(np.interp(ratio, _RATIOS, self._kink))

    def flux_per_slope(self, ratio: Floats | float) -> Floats:
        """The computed flux, relative to what the slope at x = 0 alone would carry."""
        return np.asarray(np.interp(ratio, _RATIOS, -self._flux / self._slope))

    def ratio_at_error(self, error: float) -> float:
        return float(np.interp(error, self._error, _RATIOS))

    def ratio_at_kink(self, kink: float) -> float:
        return float(np.interp(kink, self._kink, _RATIOS))


@cache
def exponential_layer(degree: int) -> ExponentialLayer:
    return ExponentialLayer(degree)
