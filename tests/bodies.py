"""Slabs, cylinders and spheres of radius 1 in the Laplace domain, for `laplace.invert`."""

from mpmath import besseli, cosh, pi, sinh, sqrt

import laplace

AREAS = {None: 1, "cylindrical": 2 * pi, "spherical": 4 * pi}


def mode(symmetry, q, r):
    """The solution of div grad u = q^2 u that is smooth at 0, and its slope."""
    if symmetry == "spherical":
        return sinh(q * r) / r, q * cosh(q * r) / r - sinh(q * r) / r**2
    if symmetry == "cylindrical":
        return besseli(0, q * r), q * besseli(1, q * r)
    return cosh(q * r), q * sinh(q * r)


def release(s, alpha, symmetry, diffusivity, *, bath=None, transfer=None, ambient=0, partition=1):
    """u = 1 at first. Outside is a sink at `ambient`, or a bath that starts there."""
    q = sqrt(s**alpha / diffusivity)
    surface, slope = mode(symmetry, q, 1)
    flux = AREAS[symmetry] * diffusivity * slope  # of u = 1/s - mode
    # u / partition at the surface, less the drop across the film, is the value outside.
    drop = surface / partition + (diffusivity * slope / transfer if transfer else 0)
    rise = flux / s**alpha / bath if bath else 0
    size = (1 / partition - ambient) / s / (drop + rise)
    columns = {
        "probe_p": 1 / s - size * mode(symmetry, q, laplace.PROBE)[0],
        "flux_xmax": size * flux,
        "released_xmax": size * flux / s**alpha,
    }
    return columns | ({"bath_xmax": ambient / s + size * rise} if bath else {})


def coated_slab(s, alpha, diffusivities, partitions, outside):
    """u = 1 at first in x < 1/2, sealed at x = 0; u = `outside` at x = 1. The probe is inside."""
    p, q = (sqrt(s**alpha / d) for d in diffusivities)
    ratio, stiff = partitions[0] / partitions[1], diffusivities[1] * q / (diffusivities[0] * p)
    # u = 1/s - a cosh(p x) inside, and b sinh(q (1 - x)) + c cosh(q (1 - x)) in the coat.
    c, coth = outside / s, cosh(p / 2) / sinh(p / 2)
    b = (1 / s - c * (ratio * cosh(q / 2) + stiff * coth * sinh(q / 2))) / (
        ratio * sinh(q / 2) + stiff * coth * cosh(q / 2)
    )
    a = stiff * (b * cosh(q / 2) + c * sinh(q / 2)) / sinh(p / 2)
    core, coat = 1 / s - 2 * a * sinh(p / 2) / p, 2 * (b * (cosh(q / 2) - 1) + c * sinh(q / 2)) / q
    return {
        "probe_p": 1 / s - a * cosh(p * laplace.PROBE),
        "mean_core": core,
        "mean_coat": coat,
        "mass": (core + coat) / 2,
        "flux_xmax": diffusivities[1] * q * b,
    }


def coated_sphere(s, storage, diffusivities, partitions, core, bath):
    """u = 1 at first in r < `core`; an empty bath at r = 1. `storage` stands for s^alpha."""
    p, q = (sqrt(storage / d) for d in diffusivities)
    # In the core, u / partition = 1 / (s partition) - amplitude * mode.
    inner, slope = mode("spherical", p, core)
    stiff = diffusivities[0] * partitions[0] * slope / inner / (diffusivities[1] * partitions[1])
    coat = 4 * pi * diffusivities[1] * partitions[1]
    # With 1 in the bath, r u / partition has the value 1 and this slope at the surface.
    rise, depth = 1 - bath * storage / coat, q * (1 - core)
    value = (cosh(depth) - rise * sinh(depth) / q) / core
    gradient = (rise * cosh(depth) - q * sinh(depth) - value) / core
    level = 1 / (s * partitions[0]) / (value - gradient / stiff)
    amplitude = -level * gradient / stiff / inner
    return {
        "mean_core": 1 / s - 3 * partitions[0] * amplitude * slope / (p**2 * core),
        "bath_xmax": level,
        "flux_xmax": bath * storage * level,
        "released_xmax": bath * level,
    }
