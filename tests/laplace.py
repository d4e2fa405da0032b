"""Solutions on 0 < x < 1 in the Laplace domain, and their inversion.

Each function maps s to the transforms of some columns of the series. The probe is at x = 1/4.
"""

from functools import cache

import mpmath
from mpmath import cosh, exp, sinh, sqrt

PROBE = 0.25


def invert(transforms, t):
    """The columns at time t."""
    transforms = cache(transforms)
    return {
        name: float(mpmath.invertlaplace(lambda s, name=name: transforms(s)[name], t, degree=24))
        for name in transforms(mpmath.mpf(1))
    }


def two_layers(s, alpha, capacities, diffusivities):
    """u = 1 at first in the left half, which is sealed at x = 0; u = 0 at x = 1."""
    p, q = (sqrt(c * s**alpha / d) for c, d in zip(capacities, diffusivities, strict=True))
    inner, outer = diffusivities[0] * p, diffusivities[1] * q
    # u = 1/s - a cosh(p x) on the left and b sinh(q (1 - x)) on the right.
    ratio = outer * cosh(q / 2) / (inner * sinh(p / 2))
    b = 1 / s / (sinh(q / 2) + ratio * cosh(p / 2))
    a = ratio * b
    return {
        "probe_p": 1 / s - a * cosh(p * PROBE),
        "mean_core": 1 / s - 2 * a * sinh(p / 2) / p,
        "flux_xmax": outer * b,
        "released_xmax": outer * b / s**alpha,
    }


def transfer_face(s, alpha, diffusivity, transfer, ambient):
    """u = 1 at first, sealed at x = 0, in exchange with `ambient` at x = 1."""
    q = sqrt(s**alpha / diffusivity)
    a = transfer * (1 - ambient) / s / (diffusivity * q * sinh(q) + transfer * cosh(q))
    flux = diffusivity * q * a * sinh(q)
    return {
        "probe_p": 1 / s - a * cosh(q * PROBE),
        "mass": 1 / s - a * sinh(q) / q,
        "flux_xmax": flux,
        "released_xmax": flux / s**alpha,
    }


def surface_value(s, alpha, diffusivity, value):
    """u = 0 at first, sealed at x = 1; `value` is the transform of u at x = 0."""
    q = sqrt(s**alpha / diffusivity)
    flux = -diffusivity * q * value * sinh(q) / cosh(q)
    return {
        "probe_p": value * cosh(q * (1 - PROBE)) / cosh(q),
        "mass": value * sinh(q) / (q * cosh(q)),
        "flux_xmin": flux,
        "released_xmin": flux / s**alpha,
    }


def breakthrough(s, storage, diffusivity, velocity):
    """u = 0 at first, u = 1 at x = 0, du/dx = 0 at x = 1; `storage` is the sum of c s^alpha."""
    root = sqrt(velocity**2 + 4 * diffusivity * storage)
    p, q = (velocity + root) / (2 * diffusivity), (velocity - root) / (2 * diffusivity)
    # u = a exp(p x) + b exp(q x)
    a, b = (term / s / (q * exp(q) - p * exp(p)) for term in (q * exp(q), -p * exp(p)))
    return {
        "probe_p": a * exp(p * PROBE) + b * exp(q * PROBE),
        "flux_xmin": diffusivity * (a * p + b * q) - velocity / s,
        "flux_xmax": velocity * (a * exp(p) + b * exp(q)),
    }
