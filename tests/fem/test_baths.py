"""Bodies in stirred baths of finite volume."""

import numpy as np
import pytest
from mpmath import cosh, sinh, sqrt

import bodies
import laplace
from subdiffx import Case, InputError, Workspace

VIAL = Case(
    domain={"shape": "interval", "cells": 40, "degree": 2},
    equation={"alpha": 0.6, "diffusivity": 0.3, "initial": 1},
    boundary={"xmax": {"bath": 3, "ambient": 0.2}, "default": {"inflow": 0}},
    time={"end": 0.5, "steps": 200},
    output={"probes": {"p": [laplace.PROBE]}},
)


@pytest.fixture(scope="module")
def solve():
    workspace = Workspace()
    return lambda changes: workspace.solve(VIAL.updated(changes))


@pytest.mark.parametrize("symmetry", [None, "cylindrical", "spherical"])
@pytest.mark.parametrize(
    ("transfer", "engine"), [(None, "full"), (None, "reduced"), (2, "reduced")]
)
def test_release_into_a_bath(solve, symmetry, transfer, engine):
    result = solve(
        {"domain.symmetry": symmetry, "boundary.xmax.transfer": transfer, "solver.engine": engine}
    )
    series, outside = result.series, {"bath": 3, "ambient": 0.2, "transfer": transfer}
    exact = laplace.invert(lambda s: bodies.release(s, 0.6, symmetry, 0.3, **outside), 0.5)
    assert {name: series[name][-1] for name in exact} == pytest.approx(exact, rel=1e-4)
    gained = 3 * (series["bath_xmax"] - 0.2)
    assert gained == pytest.approx(series["released_xmax"], abs=1e-8)
    assert gained + series["mass"] == pytest.approx(series["mass"][0], rel=1e-8)
    assert result.summary["engine"] == ("full" if transfer else engine)


@pytest.mark.parametrize("transfer", [None, 2])
def test_a_huge_bath_is_a_sink(solve, transfer):
    huge = {"boundary.xmax": {"bath": 1e10}, "boundary.xmax.transfer": transfer}
    series = solve(huge).series
    exact = laplace.invert(lambda s: bodies.release(s, 0.6, None, 0.3, transfer=transfer), 0.5)
    assert {name: series[name][-1] for name in exact} == pytest.approx(exact, rel=1e-4)


def test_a_diffusion_cell_has_two_chambers(solve):
    def chambers(s):
        q = sqrt(s**0.6 / 0.3)
        own, across = (0.3 * q * each / sinh(q) / s**0.6 for each in (cosh(q), 1))
        donor = 2 / s / (2 + own - across**2 / (0.5 + own))
        return {"bath_xmin": donor, "bath_xmax": donor * across / (0.5 + own)}

    boundary = {"xmin": {"bath": 2, "ambient": 1}, "xmax": {"bath": 0.5}}
    series = solve({"boundary": boundary, "equation.initial": 0}).series
    exact = laplace.invert(chambers, 0.5)
    assert {name: series[name][-1] for name in exact} == pytest.approx(exact, rel=1e-4)


def test_the_norm_leaves_the_bath_out(solve):
    level = {"boundary.xmax": {"bath": 3, "transfer": 1, "ambient": 1}, "equation.exact": "1 + x"}
    series = solve(level | {"time.steps": 3}).series
    assert series["l2_norm"] == pytest.approx(1)
    assert series["error_l2"] == pytest.approx(3**-0.5)


@pytest.mark.parametrize("transfer", [None, 2, "(1 + t) * (1 + u^2)"])
@pytest.mark.parametrize("speed", [0.5, "0.5 + t"])
def test_a_bath_takes_what_a_flow_brings(solve, transfer, speed):
    """The corners of the bath's side belong to the sides that have a value."""
    series = solve(
        {
            "domain": {"shape": "rectangle", "cells": 4},
            "equation.velocity": [speed, 0],
            "equation.diffusivity": 1,
            "boundary.xmax.transfer": transfer,
            "boundary.default": {"value": "y"},
            "output.probes": None,
            "time.steps": 5,
        }
    ).series
    assert 3 * (series["bath_xmax"] - 0.2) == pytest.approx(series["released_xmax"], abs=1e-8)
    kept = series["mass"] + series["released_xmax"] + series["released_default"]
    assert kept == pytest.approx(np.ones(6), abs=1e-8)


def test_a_bath_needs_a_face(solve):
    boundary = {"xmin": {"value": 1}, "xmax": {"value": 0}, "default": {"bath": 1, "transfer": 1}}
    with pytest.raises(InputError, match=r"default.bath.*no face"):
        solve({"boundary": boundary})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary.xmax.bath": 0}, "xmax.bath.*must be positive"),
        ({"boundary.xmax.bath": "1 + t"}, "xmax.bath.*cannot depend on t"),
        ({"boundary.xmax.ambient": "t"}, "xmax.ambient.*starting value"),
        ({"boundary.xmax.value": 0}, "has value and bath"),
        ({"equation.alpha": [1, 0.5]}, "xmax.bath.*several orders"),
        ({"equation.projection": "ritz"}, "does not go with boundary.xmax.bath"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        VIAL.updated(changes)
