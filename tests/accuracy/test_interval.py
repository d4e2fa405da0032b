"""An interval that chooses its own mesh."""

import math

import numpy as np
import pytest
from mpmath import sqrt

import bodies
import laplace
from layered import Stack
from subdiffx import Case, solve

SEALED, SINK = {"inflow": 0}, {"value": 0}


def interval(equation, boundary, end, *, domain=None, probes=None, **tables):
    return Case(
        domain={"shape": "interval", **(domain or {})},
        equation=equation,
        boundary=boundary,
        time={"end": end},
        output={"rows": [end], "probes": probes or {}},
        **tables,
    )


def last_row(case, names):
    result = solve(case)
    assert result.summary["refinement"]["met"]
    assert result.summary["warnings"] == []
    return {name: result.series[name][-1] for name in names}


def test_layers_over_five_decades_of_length():
    edges = [0.0, 1e-3, 1.00001e-3]
    ends = {"xmin": SEALED, "xmax": SINK}
    stack = Stack(0.7, edges, [1e-9, 1e-17], [1.0, 0.0], ends, probes={"p": 1.000005e-3})
    result = solve(stack.case({"end": 1e6}, rows=[10, 1e3, 1e6]))
    assert stack.worst(result.series) < 1e-4
    assert np.abs(result.u.function_space.mesh.geometry.x[:, 0] - edges[1]).min() < 1e-18


def test_a_sphere_in_a_bath():
    outside = {"bath": 3, "ambient": 0.2}
    case = interval(
        {"alpha": 0.6, "diffusivity": 1e-5, "initial": 1},
        {"xmax": outside},
        0.5,
        domain={"symmetry": "spherical"},
        regions={"all": {"where": "x < 2", "partition": 0.3}},
        probes={"p": laplace.PROBE},
    )
    exact = laplace.invert(
        lambda s: bodies.release(s, 0.6, "spherical", 1e-5, partition=0.3, **outside), 0.5
    )
    assert last_row(case, exact) == pytest.approx(exact, rel=1e-4)


def test_a_smooth_barrier_that_no_sample_would_meet():
    barrier = {"alpha": 1, "diffusivity": "1 / (1 + 1e5 * exp(-((x - 0.6137) / 1e-5)^2))"}
    case = interval(barrier, {"xmin": {"value": 1}, "xmax": SINK}, 30)
    flux = {"flux_xmax": 1 / (1 + math.sqrt(math.pi))}
    assert last_row(case, flux) == pytest.approx(flux, rel=1e-4)


def test_a_narrow_spot_spreads():
    spot = {"alpha": 1, "diffusivity": 1e-8, "initial": "exp(-((x - 0.37) / 1e-4)^2)"}
    case = interval(spot, {"default": SEALED}, 1, probes={"top": 0.37})
    exact = {"mass": 1e-4 * math.sqrt(math.pi), "probe_top": 1 / math.sqrt(5)}
    assert last_row(case, exact) == pytest.approx(exact, rel=1e-4)


def test_the_thin_layer_just_after_a_switch_in_a_table_is_refined_for():
    case = interval(
        {"alpha": 0.5, "diffusivity": 1e-4, "tempering": 2},
        {"xmin": {"value": "inlet(t)"}, "xmax": SEALED},
        1 + 2**-20,
        tables={"inlet": {"points": [[0, 0], [1, 1]], "between": "previous"}},
    )
    exact = laplace.invert(
        lambda s: {"flux_xmin": -sqrt(1e-4 * (sqrt(s + 2) - sqrt(2))) / s}, 2**-20
    )
    assert last_row(case, exact) == pytest.approx(exact, rel=1e-4)


def test_a_flux_that_has_not_yet_risen_does_not_keep_it_refining():
    ends = {"xmin": SEALED, "xmax": SINK}
    stack = Stack(1.0, [0.0, 1.0, 1.1], [0.05, 0.005], [1.0, 0.0], ends)
    result = solve(stack.case({"end": 1}, rows=[0.01, 0.03, 0.1, 1], max_unknowns=400))
    assert result.summary["refinement"]["met"]
    exact = stack.series([0.1, 1])["flux_xmax"]
    assert result.series["flux_xmax"][-2:] == pytest.approx(exact, rel=1e-4)
