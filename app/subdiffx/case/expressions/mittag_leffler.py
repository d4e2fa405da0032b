"""The Mittag-Leffler function E_{a,b}(z) = sum z^k / Gamma(a k + b), for real z and 0 < a <= 1.

The series cancels too badly to be summed. E is also the inverse Laplace transform, at time 1, of
s^(a-b) / (s^a - z), and the midpoint rule on a parabola round the negative axis converges
geometrically to that integral.
"""

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.runtime.arrays import Floats

_FAR = 50.0
_FAR_TERMS = 40


def mittag_leffler(z: ArrayLike, a: float, b: float = 1.0) -> Floats:
    """E_{a,b} at each z."""
    points = np.asarray(z, dtype=np.float64)
    result = np.empty(points.shape)
    with np.errstate(all="ignore"):
        if a == 1 and b == 1:
            return np.exp(points, out=result)
        far = points < -_FAR
        if far.any():
            result[far] = _asymptotic(points[far], float(a), float(b))
        if not far.all():
            result[~far] = _contour(points[~far], float(a), float(b))
    return result


def _asymptotic(z: Floats, a: float, b: float) -> Floats:
    """Keeps the relative accuracy where E is far smaller than the contour's integrand."""
    from scipy.special import rgamma

    total = np.zeros_like(z)
    for coefficient in rgamma(b - a * np.arange(_FAR_TERMS, 0, -1)):
        total -= coefficient
        total /= z
    return total


def _contour(z: Floats, a: float, b: float) -> Floats:
    # Crossing the real axis near the saddle point of e^s s^-b avoids cancellation.
    vertex = max(0.5, b - a)
    spacing = 0.1 / max(1.0, vertex / 4) ** 0.5
    root = 1 + 1j * np.arange(spacing / 2, np.sqrt(1 + (45 - 4 * min(b, 0)) / vertex), spacing)
    s = vertex * root**2
    weights = 2 * vertex * spacing / np.pi * root * np.exp(s) * s ** (a - b)
    # s^a - z is formed as (s^a - 1) + (1 - z), which keeps its digits when a is small.
    shifts = np.expm1(a * np.log(s))
    rest = 1 - z
    if z.size < 100:
        total = (weights / (shifts + rest[:, None])).real.sum(axis=1)
    else:
        total = np.zeros_like(z)
        for weight, shift in zip(weights, shifts, strict=True):
            real = rest + shift.real
            total += (weight.real * real + weight.imag * shift.imag) / (real**2 + shift.imag**2)

    # For z > 0 there is a pole at z^(1/a). The rule misses a known share of its residue: all of
    # it far outside the parabola, none of it deep inside.
    felt = z > (0.09 * vertex) ** a
    pole = z[felt] ** (1 / a)
    share = 1 / (1 + np.exp(2 * np.pi * (1 - np.sqrt(pole / vertex)) / spacing))
    total[felt] += np.where(pole > 1e4, np.inf, share * np.exp(pole + (1 - b) * np.log(pole)) / a)
    return np.asarray(total)
