"""Reactions in a sealed, uniform bar, where D^alpha u = reaction(u)."""

import math
import re

import mpmath
import numpy as np
import pytest

from subdiffx import Case, SolverError, Workspace, solve

UNIFORM = Case(
    domain={"shape": "interval", "cells": 4},
    equation={"alpha": 0.5, "initial": 0.1, "reaction": "u * (1 - u)"},
    boundary={"default": {"inflow": 0}},
    time={"end": 1, "steps": 20},
)


def logistic(alpha, start, t):
    """Sum the solution of D^alpha u = u (1 - u) as a power series in t^alpha."""
    terms = [start]
    for k in range(300):
        ratio = math.exp(math.lgamma(k * alpha + 1) - math.lgamma((k + 1) * alpha + 1))
        terms.append(ratio * t**alpha * (terms[k] - np.dot(terms, terms[::-1])))
    assert abs(terms[-1]) < 1e-16
    return sum(terms)


def order(case, exact, counts=(40, 80)):
    workspace = Workspace()
    case = case.updated({"solver.tolerance": 1e-13})
    runs = [workspace.solve(case.updated({"time.steps": count})) for count in counts]
    coarse, fine = (abs(run.series["mass"][-1] / exact - 1) for run in runs)
    assert fine < 1e-4
    return math.log2(coarse / fine)


@pytest.mark.parametrize(
    ("alpha", "end", "scheme"), [(0.5, 0.2, "cn"), (0.8, 1, "cn"), (0.8, 1, "bdf2"), (1, 1, "cn")]
)
def test_second_order_from_alpha_one_half(alpha, end, scheme):
    case = UNIFORM.updated({"equation.alpha": alpha, "time.end": end, "time.scheme": scheme})
    assert order(case, logistic(alpha, 0.1, end)) == pytest.approx(2, abs=0.15)


def test_a_small_alpha_costs_order():
    """u^2 starts like t^(2 alpha), so the order nears 1 + 2 alpha, as it would for a source."""
    case = UNIFORM.updated({"equation.alpha": 0.1, "time.end": 3e-3, "equation.initial": 0.5})
    assert 1 < order(case, logistic(0.1, 0.5, 3e-3), (160, 320)) < 1.2


def test_a_linear_reaction_keeps_second_order_and_gives_mittag_leffler_decay():
    case = UNIFORM.updated({"equation.alpha": 0.3, "equation.reaction": "-2 * u"})
    exact = float(mpmath.invertlaplace(lambda s: 0.1 * s**-0.7 / (s**0.3 + 2), 1))
    assert order(case, exact) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda u: u * (1 - u), "u * (1 - u)"),
        (lambda u, x: x[0] - u**3, "x - u^3"),
        (lambda u, x, t: np.sin(t * u) - x[0] * u, "sin(t * u) - x * u"),
    ],
)
def test_python_functions_give_what_expressions_give(function, text):
    one, other = (solve(UNIFORM.updated({"equation.reaction": rate})) for rate in (function, text))
    assert one.u.x.array == pytest.approx(other.u.x.array, rel=1e-8)


def test_a_reaction_acts_in_its_region_only():
    """At alpha = 1, backward Euler gives the mass the mean rate at the end of each step."""
    changes = {"equation.reaction": None, "regions.a": {"where": "x < 0.25", "reaction": "-3 * u"}}
    series = solve(UNIFORM.updated(changes | {"equation.alpha": 1, "time.scheme": "bdf1"})).series
    assert np.diff(series["mass"]) * 20 == pytest.approx(-0.75 * series["mean_a"][1:], rel=1e-7)


@pytest.mark.parametrize(
    ("reaction", "start", "level"),
    [
        ("1e6 * (2 - u^3)", 0, 2 ** (1 / 3)),
        ("1e6 * atan(5 - u)", 0, 5),
        ("1e6 * (1 - sqrt(u))", 0, 1),
    ],
)
def test_stiff_reactions_settle(reaction, start, level):
    changes = {"equation.reaction": reaction, "equation.initial": start, "time.scheme": "bdf1"}
    assert solve(UNIFORM.updated(changes)).series["mass"][-1] == pytest.approx(level, rel=1e-4)


@pytest.mark.parametrize(("reaction", "start"), [("u^2", 2), ("exp(u)", math.log(2))])
@pytest.mark.parametrize("scheme", ["cn", "bdf2"])
def test_a_blow_up_is_reported_near_its_time(reaction, start, scheme):
    """Both solutions become infinite at t = 1/2."""
    changes = {"equation.reaction": reaction, "equation.initial": start, "time.scheme": scheme}
    with pytest.raises(SolverError, match="may blow up") as caught:
        solve(UNIFORM.updated(changes | {"equation.alpha": 1, "time.steps": 50}))
    assert 0.44 <= float(re.search(r"t = ([\d.]+)", str(caught.value))[1]) <= 0.52


@pytest.mark.parametrize(
    ("reaction", "message"),
    [
        ("100 * u", "grows faster than one step can follow"),
        ("-1 - sqrt(u)", "leave the range in which that term is defined"),
        ("u * log(0.5 - t)", r"step 10 \(t = 0.5\): the reaction is not finite"),
    ],
)
def test_other_failures_say_why(reaction, message):
    with pytest.raises(SolverError, match=message):
        solve(UNIFORM.updated({"equation.reaction": reaction}))
