"""Coefficients that change with t or u, and walls against a flow."""

import math

import numpy as np
import pytest

from subdiffx import Case, InputError, SolverError, Workspace

SLAB = Case(
    domain={"shape": "interval", "cells": 32, "degree": 2},
    equation={"alpha": 1},
    time={"end": 1, "steps": 100},
    output={"probes": {"p": [0.5]}},
)
STEADY = {"time": {"end": 1e3, "steps": 8, "scheme": "bdf1"}}


@pytest.fixture(scope="module")
def solve():
    workspace = Workspace()
    return lambda changes: workspace.solve(SLAB.updated(changes)).series


def test_an_ageing_diffusivity_changes_the_clock(solve):
    changes = {"diffusivity": "0.1 * (1 + t)^-0.3", "initial": "sin(pi * x)", "alpha": 1}
    series = solve({"equation": changes, "boundary.default.value": 0, "time": {"end": 1}})
    peak = math.exp(-(math.pi**2) * 0.1 * (2**0.7 - 1) / 0.7)
    assert series["probe_p"][-1] == pytest.approx(peak, rel=1e-4)
    assert series["flux_default"][-1] == pytest.approx(0.2 * 2**-0.3 * math.pi * peak, rel=1e-4)


def test_the_steps_find_a_short_burst_of_diffusion(solve):
    equation = {"alpha": 1, "diffusivity": "100 * (0.5 < t < 0.501)", "initial": "sin(pi * x)"}
    series = solve({"equation": equation, "time": {"end": 1}, "output.rows": 1})
    assert series["probe_p"][-1] == pytest.approx(math.exp(-0.1 * math.pi**2), rel=1e-4)


def test_a_diffusivity_in_u(solve):
    """u = exp(x) E_alpha(t^alpha)."""
    equation = {"alpha": 0.5, "diffusivity": "u", "reaction": "u - 2 * u^2", "initial": "exp(x)"}
    value = "exp(x) * mittag_leffler(t^alpha, alpha)"
    series = solve({"equation": equation, "boundary.default.value": value})
    exact = math.exp(0.5) * math.e * math.erfc(-1)
    assert series["probe_p"][-1] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("wall", [{"inflow": "-u^2"}, {"total_inflow": "-u^2"}, {"transfer": "u"}])
def test_a_boundary_in_u(solve, wall):
    """The steady value at x = 1 solves 1 - u = u^2."""
    series = solve(STEADY | {"boundary": {"xmin": {"value": 1}, "xmax": wall}})
    golden = (math.sqrt(5) - 1) / 2
    assert 2 * series["probe_p"][-1] - 1 == pytest.approx(golden)
    assert series["flux_xmax"][-1] == pytest.approx(golden**2)
    assert series["mass"] + series["released_xmin"] + series["released_xmax"] == pytest.approx(
        np.zeros(9), abs=1e-6
    )


def test_a_front_advances_where_the_diffusivity_vanishes(solve):
    """u = max(t - x, 0), whose mass is t^2 / 2."""
    boundary = {"xmin": {"value": "t"}, "xmax": {"inflow": 0}}
    domain = {"shape": "interval", "cells": 200}
    series = solve(
        {"equation.diffusivity": "u", "boundary": boundary, "domain": domain, "time.end": 0.8}
    )
    assert series["probe_p"][-1] == pytest.approx(0.3, rel=1e-4)
    assert series["mass"][-1] == pytest.approx(0.32, rel=1e-4)


@pytest.mark.parametrize("diffusivity", ["u", "1 - 0.99 * u"])
def test_overshoot_at_a_jump_is_no_negative_diffusivity(solve, diffusivity):
    equation = {"alpha": 0.7, "diffusivity": diffusivity, "initial": "x < 0.5"}
    series = solve({"equation": equation, "boundary.default.inflow": 0, "time.steps": 20})
    assert series["mass"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation.diffusivity": "0.505 - t"}, r"is -0.005 at x = .*, t = 0.51"),
        ({"equation.diffusivity": "u", "equation.initial": -1}, r"t = 0, where u = -1"),
        ({"equation.diffusivity": "0.505 - u", "equation.source": 1}, r"x = .*t = 0.51.*u = 0.5"),
    ],
)
def test_a_negative_diffusivity_is_reported_with_its_place(solve, changes, message):
    with pytest.raises((InputError, SolverError), match=f"equation.diffusivity must.*{message}"):
        solve(changes | {"boundary.default.inflow": 0})


@pytest.mark.parametrize(("diffusivity", "flux"), [("exp(5 * u)", math.expm1(5) / 5), ("u", 0.5)])
def test_one_step_can_carry_a_front_across_the_body(solve, diffusivity, flux):
    boundary = {"xmin": {"value": 1}, "xmax": {"value": 0}}
    domain = {"shape": "interval", "cells": 40}
    series = solve(
        STEADY | {"equation.diffusivity": diffusivity, "boundary": boundary, "domain": domain}
    )
    assert series["flux_xmax"][-1] == pytest.approx(flux, rel=1e-4)


def test_a_jump_in_u_is_named_and_its_smooth_form_is_solved(solve):
    """At rest the flux is the integral of the diffusivity over u."""
    case = STEADY | {"boundary": {"xmin": {"value": 1}, "xmax": {"value": 0}}}
    with pytest.raises(SolverError, match="diffusivity jumps as u changes"):
        solve(case | {"equation.diffusivity": "1 + 9 * (u > 0.5)", "domain.cells": 4})
    series = solve(case | {"equation.diffusivity": "5.5 + 4.5 * tanh((u - 0.5) / 0.2)"})
    assert series["flux_xmax"][-1] == pytest.approx(5.5, rel=1e-4)


def test_a_matrix_in_u_and_a_flow_in_t(solve):
    """u = 1 + t + x + y, which the elements and the steps both hold exactly."""
    exact = "1 + t + x + y"
    series = solve(
        {
            "domain": {"shape": "rectangle", "cells": 3},
            "equation.diffusivity": [["2 * u", "t"], ["t", "1 + u"]],
            "equation.velocity": ["t", 1],
            "equation.source": "t - 1",
            "equation.initial": "1 + x + y",
            "equation.exact": exact,
            "boundary": {
                "xmax": {"total_inflow": "2 * u + t - t * u"},
                "ymax": {"inflow": "t + 1 + u"},
                "default": {"value": exact},
            },
            "time": {"end": 1, "steps": 4, "scheme": "bdf1"},
            "output": {},
        }
    )
    assert series["error_l2"].max() < 1e-8
    fluxes = [series[f"flux_{name}"][-1] for name in ("xmax", "ymax", "default")]
    assert fluxes == pytest.approx([-4.5, -2, 3.5 + 2])


@pytest.mark.parametrize(
    ("wall", "mass"), [("total_inflow", 0.5), ("inflow", 0.98), ("transfer", 0.98)]
)
def test_only_total_inflow_closes_a_wall_to_the_flow(solve, caplog, wall, mass):
    equation = {"alpha": 0.5, "initial": "x < 0.5", "velocity": [1], "diffusivity": 0.1}
    series = solve({"equation": equation, "boundary.default": {wall: 0}, "time.end": 100})
    assert series["mass"][-1] == pytest.approx(mass, abs=1e-7 if wall == "total_inflow" else 0.01)
    assert ("the flow crosses boundary.default" in caplog.text) == (wall == "inflow")


def test_a_flow_along_a_wall_is_no_cause_for_a_warning(solve, caplog):
    boundary = {"xmin": {"total_inflow": 2}, "xmax": {"transfer": 0}, "default": {"inflow": 0}}
    changes = {"domain": {"shape": "rectangle", "cells": 3}, "boundary": boundary, "output": {}}
    series = solve(STEADY | changes | {"equation.velocity": [0.5, 0]})
    assert (series["mass"][-1], series["flux_xmax"][-1]) == pytest.approx((4, 2))
    assert "the flow" not in caplog.text
