"""Spheres and cylinders against their Laplace transforms."""

import math

import pytest

import bodies
import laplace
from subdiffx import Case, InputError, solve

BODY = Case(
    domain={"shape": "interval", "cells": 40, "degree": 2},
    equation={"alpha": 0.6, "diffusivity": 0.3, "initial": 1},
    boundary={"xmax": {"value": 0}, "default": {"value": 7}},
    time={"end": 0.5, "steps": 200},
    output={"probes": {"p": [laplace.PROBE]}},
)


@pytest.mark.parametrize(
    ("symmetry", "volume"), [("spherical", 4 / 3 * math.pi), ("cylindrical", math.pi)]
)
@pytest.mark.parametrize("transfer", [None, 2])
def test_release_into_a_sink(symmetry, volume, transfer):
    surface = {"transfer": transfer} if transfer else {"value": 0}
    series = solve(BODY.updated({"domain.symmetry": symmetry, "boundary.xmax": surface})).series
    exact = laplace.invert(lambda s: bodies.release(s, 0.6, symmetry, 0.3, transfer=transfer), 0.5)
    assert {name: series[name][-1] for name in exact} == pytest.approx(exact, rel=1e-4)
    assert series["mass"] + series["released_xmax"] == pytest.approx(volume, rel=1e-8)


def test_a_rectangle_turns_into_a_tablet():
    """u = (1 + t) (x^2 + y^2) is in the space, and div grad of it is 6 (1 + t)."""
    exact = "(1 + t) * (x^2 + y^2)"
    source = "x^2 + y^2 - 6 * (1 + t)"
    series = solve(
        Case(
            domain={"shape": "rectangle", "cells": 3, "degree": 2, "symmetry": "cylindrical"},
            equation={"alpha": 1, "initial": "x^2 + y^2", "source": source, "exact": exact},
            boundary={"xmax": {"inflow": "2 * (1 + t)"}, "default": {"value": exact}},
            time={"end": 1, "steps": 4, "scheme": "bdf1"},
            output={"averages": {"all": 1}},
        )
    ).series
    last = {name: column[-1] for name, column in series.items()}
    assert last["error_l2"] < 1e-8
    assert last["mass"] == pytest.approx(2 * math.pi * 5 / 6)
    assert last["mean_all"] == pytest.approx(2 * 5 / 6)
    assert last["l2_norm"] == pytest.approx(2 * math.sqrt(math.pi * 13 / 15))
    assert last["flux_xmax"] == pytest.approx(-8 * math.pi)
    assert last["flux_default"] == pytest.approx(-4 * math.pi)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.bounds": [[-1, 1]]}, "domain.bounds.*cannot be negative"),
        ({"domain": {"shape": "rectangle", "symmetry": "spherical"}}, "needs an interval"),
        ({"boundary.xmin.inflow": 0}, "boundary.xmin lies at x = 0"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(BODY.updated({"domain.symmetry": "spherical"}).updated(changes))
