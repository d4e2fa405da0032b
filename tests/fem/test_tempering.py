"""A memory that fades: the symbol (s + L)^alpha - L^alpha."""

import mpmath
import numpy as np
import pytest

import bodies
import laplace
from subdiffx import Case, InputError, Workspace
from subdiffx.schemes import SCHEMES, make_rule
from subdiffx.schemes.exponentials import error_scale

SLAB = Case(
    domain={"shape": "interval", "cells": 24, "degree": 3},
    equation={"alpha": 0.6, "tempering": 3, "diffusivity": 0.3, "initial": 1},
    boundary={"xmax": {"value": 0}, "default": {"inflow": 0}},
    time={"end": 0.5},
    output={"probes": {"p": [laplace.PROBE]}, "rows": [0.5]},
)


@pytest.fixture(scope="module")
def solve():
    workspace = Workspace()
    return lambda changes: workspace.solve(SLAB.updated(changes)).series


def symbol(s, alpha, rate):
    return (s + rate) ** alpha - mpmath.mpf(rate) ** alpha


def release(storage, symmetry=None, diffusivity=0.3, **outside):
    """The columns at the end. The plain transforms hold, with `storage` in place of s^alpha."""

    def transforms(s):
        plain = bodies.release(storage(s), 1, symmetry, diffusivity, **outside)
        return {name: value * storage(s) / s for name, value in plain.items()}

    return laplace.invert(transforms, 0.5)


def worst_error(series, exact):
    return max(abs(series[name][-1] / exact[name] - 1) for name in exact)


@pytest.mark.parametrize("rate", [3, 1e12])
@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_a_tempered_slab(solve, rate, engine):
    diffusivity = 0.3 * float(symbol(1, 0.6, rate))
    changes = {"equation.tempering": rate, "equation.diffusivity": diffusivity}
    series = solve(changes | {"solver.engine": engine})
    exact = release(lambda s: symbol(s, 0.6, rate), None, diffusivity)
    assert worst_error(series, exact) < 1e-5


@pytest.mark.parametrize("rate", [3, 1e6])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_equal_steps_keep_their_order_even_if_longer_than_the_memory(solve, scheme, rate):
    diffusivity = 0.3 * float(symbol(1, 0.6, rate))
    changes = {"equation.tempering": rate, "equation.diffusivity": diffusivity}
    exact = release(lambda s: symbol(s, 0.6, rate), None, diffusivity)
    coarse, fine = (
        worst_error(solve(changes | {"time.scheme": scheme, "time.steps": steps}), exact)
        for steps in (50, 100)
    )
    assert np.log2(coarse / fine) > SCHEMES[scheme].order - 0.1


@pytest.mark.parametrize("time", [{}, {"time.steps": 400}])
def test_each_order_has_its_own_rate(solve, time):
    orders = {"equation.alpha": [1, 0.6, 0.3], "equation.tempering": [7, 3, "1 / T"]}
    series = solve(orders | time | {"parameters.T": 10})
    exact = release(lambda s: s + symbol(s, 0.6, 3) + symbol(s, 0.3, 0.1))
    del exact["released_xmax"]
    assert worst_error(series, exact) < 1e-4


@pytest.mark.parametrize("time", [{}, {"time.steps": 400}])
def test_a_tempered_sphere_in_a_bath(solve, time):
    series = solve(time | {"domain.symmetry": "spherical", "boundary.xmax": {"bath": 3}})
    assert worst_error(series, release(lambda s: symbol(s, 0.6, 3), "spherical", bath=3)) < 1e-4
    assert series["mass"] + 3 * series["bath_xmax"] == pytest.approx(4 * np.pi / 3, rel=1e-8)


@pytest.mark.parametrize("scheme", ["cn", "bdf1", "bdf2", "l1", "l1-2"])
def test_a_vanishing_rate_gives_the_plain_weights(scheme):
    plain, faint = (make_rule(scheme, [0.7], 1, 99, [rate]).derivatives[0] for rate in (0, 1e-30))
    np.testing.assert_allclose(faint.weights, plain.weights, 1e-10)


@pytest.mark.parametrize("scheme", ["cn", "bdf2", "l1-2"])
@pytest.mark.parametrize("fading", [1e-6, 0.01, 0.3, 3, 1e9])
def test_the_fast_history_follows_tempered_weights(scheme, fading):
    for alpha in (0.02, 0.95):
        (derivative,) = make_rule(scheme, [alpha], 2000, 2000, [fading]).derivatives
        error = derivative.tail.at(np.arange(1.0, 2001)) - derivative.weights[1:]
        assert np.max(np.abs(error) / error_scale(derivative.weights)[1:]) < 1e-10


@pytest.mark.parametrize(
    ("rate", "message"),
    [(-1, "0 or more"), ([1, 2], "one entry per order"), ("x", "depend on x"), (1e99, "time.end")],
)
def test_what_has_no_meaning_is_refused(rate, message):
    with pytest.raises(InputError, match=f"equation.tempering.*{message}"):
        SLAB.updated({"equation.tempering": rate})
