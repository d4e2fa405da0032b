"""Cases that equal steps once got wrong in silence. Now they warn, and chosen steps are right."""

import numpy as np
import pytest
from scipy import special

import subdiffx

SEALED = {"default": {"inflow": 0}}
CHOSEN = {"time.steps": None, "time.tolerance": 1e-4}


def case_of(end, cells=2, boundary=SEALED, length=1.0, **equation):
    return subdiffx.Case(
        domain={"shape": "interval", "bounds": [0, length], "cells": cells},
        equation={"alpha": 0.5} | equation,
        boundary=boundary,
        time={"end": end, "steps": 100},
    )


def the_warning(case):
    (warning,) = subdiffx.solve(case).summary["warnings"]
    assert "eave out time.steps" in warning
    return warning


def chosen(case, rows):
    result = subdiffx.solve(case.updated(CHOSEN | {"output.rows": rows}))
    assert not result.summary["warnings"]
    return {name: column[1:] for name, column in result.series.items()}


def half_order(rate, slope, end, steps=3000):
    """D^(1/2) u = rate(u) from u = 1, by the product trapezoid rule on a graded grid."""
    t = end * np.linspace(0, 1, steps + 1) ** 4
    rates, u = np.zeros(steps + 1), 1.0
    rates[0] = rate(u)
    for n in range(1, steps + 1):
        far, near = np.sqrt(t[n] - t[:n]), np.sqrt(t[n] - t[1 : n + 1])
        widths = np.diff(t[: n + 1]) * 2 / 3 / np.pi**0.5 / (far + near) ** 2
        early, late = widths * (far + 2 * near), widths * (2 * far + near)
        known = 1 + early @ rates[:n] + late[:-1] @ rates[1:n]
        for _ in range(4):
            u -= (u - known - late[-1] * rate(u)) / (1 - late[-1] * slope(u))
        rates[n] = rate(u)
    return u


@pytest.mark.parametrize(
    ("pulse", "start", "end"), [("1.05 <= t < 1.15", 1.05, 1.15), ("t < 0.01", 0, 0.01)]
)
def test_a_pulse_shorter_than_a_step(pulse, start, end):
    case = case_of(20, source=f"100 * ({pulse})")
    assert "pulse" in the_warning(case)
    exact = 100 * ((20 - start) ** 0.5 - (20 - end) ** 0.5) / special.gamma(1.5)
    assert chosen(case, 1)["mass"] == pytest.approx(exact, rel=1e-4)


def test_a_film_that_empties_within_the_first_step():
    boundary = {"xmin": {"inflow": 0}, "xmax": {"value": 0}}
    case = case_of(1e9, 64, boundary, 1e-6, diffusivity=1e-14, initial=1)
    assert "first rows are far off" in the_warning(case)
    roots = np.pi * (np.arange(2000) + 0.5)
    left = 1e-6 * np.sum(2 / roots**2 * special.erfcx(roots**2 * 1e-2 * 1e7**0.5))
    series = chosen(case, [1e7])
    assert series["mass"] == pytest.approx(left, rel=2e-4)  # half of this is for the mesh
    assert series["released_xmax"] == pytest.approx(1e-6 - left, rel=1e-4)


def test_a_film_coefficient_that_makes_crank_nicolson_ring():
    boundary = {"xmin": {"transfer": 1000, "ambient": 1}, "xmax": {"inflow": 0}}
    case = case_of(100, 64, boundary, alpha=1)
    assert "rings" in (warning := the_warning(case)) and "to the last row" in warning
    series = chosen(case, [1, 10, 50, 100])
    assert series["flux_xmin"][0] == pytest.approx(-2 * np.exp(-(np.pi**2) / 4), rel=0.01)
    assert series["flux_xmin"][1:] == pytest.approx(0, abs=1e-4 * 1e-3 * 0.17)


def test_saturating_uptake():
    case = case_of(1, initial=1, reaction="-20 * u / (0.01 + u)")
    exact = half_order(lambda u: -20 * u / (0.01 + u), lambda u: -0.2 / (0.01 + u) ** 2, 1)
    assert subdiffx.solve(case).series["mass"][-1] == pytest.approx(exact, rel=0.01)
    # u has fallen under a thousandth of its start, and the tolerance counts from that.
    assert chosen(case, 1)["mass"] == pytest.approx(exact, abs=1e-4 * 1e-3)


def test_a_strong_sink():
    case = case_of(1, initial=1, reaction="-100 * u^2")
    with pytest.raises(subdiffx.SolverError, match=r"too long.*strong sink.*bdf1") as refusal:
        subdiffx.solve(case)
    assert "grow" not in str(refusal.value)
    exact = half_order(lambda u: -100 * u**2, lambda u: -200 * u, 1)
    implicit = subdiffx.solve(case.updated({"time.scheme": "bdf1"}))
    assert implicit.series["mass"][-1] == pytest.approx(exact, rel=0.01)
    assert chosen(case, 1)["mass"] == pytest.approx(exact, rel=1e-4)
