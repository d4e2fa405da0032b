"""Solutions u(w, t) with w = k . x, for which the data follow by the chain rule."""

from typing import NamedTuple

import numpy as np
import pytest

from subdiffx import Case, Workspace

K = np.array([0.9, -0.7, 0.5])
MATRIX = np.array([[1.0, 0.4, 0.1], [0.2, 0.7, -0.2], [0.1, -0.2, 1.3]])
VELOCITY = ["1 - y", "x / 2", "0.3"]


class Solution(NamedTuple):
    u: str
    slope: str
    curvature: str
    caputo: str
    """The derivative of order A."""
    initial: str


# The l1 scheme is exact for LINEAR_IN_TIME, and every degree for LINEAR_IN_SPACE.
LINEAR_IN_TIME = Solution(
    *["(1 + t) * exp(W)"] * 3, "t^(1 - A) / gamma(2 - A) * exp(W)", initial="exp(W)"
)
LINEAR_IN_SPACE = Solution(
    "(1 + t^3) * (2 + W)", "(1 + t^3)", "0", "6 * t^(3 - A) / gamma(4 - A) * (2 + W)", "2 + W"
)
INSEPARABLE = Solution(
    "cosh(W * t)",
    "t * sinh(W * t)",
    "t^2 * cosh(W * t)",
    "W * t^(1 - A) * (mittag_leffler(W * t, 1, 2 - A) - mittag_leffler(-W * t, 1, 2 - A)) / 2",
    "1",
)


def manufacture(solution, axes, *, capacities=None, transfer="2 + x", reaction=None):
    """A case with diffusivity (1 + x) MATRIX, a flow, and every kind of boundary condition."""
    capacities = capacities or {0.6: "1 + x * y"}
    k, matrix = K[:axes], MATRIX[:axes, :axes]
    w = " + ".join(f"{factor} * {name}" for factor, name in zip(k, "xyz", strict=False))
    u, slope, curvature, caputo, initial = (f"({f.replace('W', f'({w})')})" for f in solution)
    flux = [f"((1 + x) * {factor} * {slope})" for factor in matrix @ k]
    terms = [f"({c}) * {caputo.replace('A', str(alpha))}" for alpha, c in capacities.items()]
    terms += [f"-{(matrix @ k)[0]} * {slope} - (1 + x) * {k @ matrix @ k} * {curvature}"]
    terms += [f"({speed}) * {factor} * {slope}" for speed, factor in zip(VELOCITY, k, strict=False)]
    terms += [f"-({reaction.replace('u', u)})"] if reaction else []
    return Case(
        domain={"shape": {2: "rectangle", 3: "box"}[axes], "cells": 3},
        equation={
            "alpha": list(capacities),
            "capacity": list(capacities.values()),
            "diffusivity": [[f"(1 + x) * {entry}" for entry in row] for row in matrix],
            "velocity": VELOCITY[:axes],
            "source": " + ".join(terms),
            "reaction": reaction,
            "initial": initial,
            "exact": u,
        },
        boundary={
            "xmax": {"inflow": flux[0]},
            "ymin": {"transfer": transfer, "ambient": f"{u} - {flux[1]} / ({transfer})"},
            "default": {"value": u},
        },
        time={"end": 1, "steps": 4},
    )


def final_errors(case, key, counts):
    workspace = Workspace()
    runs = [workspace.solve(case.updated({key: count})) for count in counts]
    return np.array([run.series["error_l2"][-1] for run in runs])


@pytest.mark.parametrize(
    ("axes", "degree", "cells", "cap"),
    [(2, 1, 8, 3e-3), (2, 2, 4, 1e-4), (2, 3, 4, 1e-6), (3, 1, 4, 2e-2), (3, 2, 2, 1e-3)],
)
def test_order_in_space(axes, degree, cells, cap):
    case = manufacture(LINEAR_IN_TIME, axes).updated({"domain.degree": degree, "time.scheme": "l1"})
    coarse, fine = final_errors(case, "domain.cells", [cells, 2 * cells])
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.15)
    assert fine < cap


@pytest.mark.parametrize("scheme", ["cn", "bdf2"])
@pytest.mark.parametrize(
    ("axes", "options"),
    [
        (2, {}),
        (3, {}),
        (2, {"transfer": "2 + x + sin(3 * t)"}),
        (3, {"transfer": "2 + cos(x - 3 * t)", "reaction": "u * (1 - u)"}),
        (2, {"capacities": {1: "1 + x", 0.4: "2 * (y > 1 / 3)"}}),
    ],
)
def test_second_order_in_time(axes, options, scheme):
    case = manufacture(LINEAR_IN_SPACE, axes, **options).updated({"time.scheme": scheme})
    coarse, fine = final_errors(case, "time.steps", [20, 40])
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert fine < 1e-3


def test_data_that_do_not_separate():
    case = manufacture(INSEPARABLE, 2).updated({"domain.degree": 3, "domain.cells": 6})
    coarse, fine = final_errors(case, "time.steps", [4, 8])
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)
    assert fine < 1e-4


def test_fluxes_through_each_kind_of_boundary():
    """At t = 1, u = 2 (2 + 0.9 x - 0.7 y), and MATRIX grad u = (1.24, -0.62)."""
    case = manufacture(LINEAR_IN_SPACE, 2, transfer="2 + t").updated({"time.steps": 100})
    series = Workspace().solve(case).series
    # Along each side, the integral of (velocity u - diffusivity grad u) . n.
    xmax = (2.9 - 0.7 / 3) - 2 * 1.24
    xmin = -(2 - 0.7 / 3) + 1.24
    ymin = -(1 + 0.9 / 3) - 1.5 * 0.62
    ymax = (0.65 + 0.9 / 3) + 1.5 * 0.62
    assert series["flux_xmax"][-1] == pytest.approx(xmax, abs=1e-4)
    assert series["flux_ymin"][-1] == pytest.approx(ymin, abs=1e-4)
    assert series["flux_default"][-1] == pytest.approx(xmin + ymax, abs=5e-4)
