"""Whole runs with data that jump or peak within a cell, against closed forms."""

import math

import numpy as np
import pytest

import launch
import subdiffx

SEALED = {"default": {"inflow": 0}}
W = 2e-4
SPOT = f"exp(-((x - 0.43)^2 + (y - 0.57)^2) / {W}^2) / (pi * {W}^2)"


def series(shape="rectangle", cells=4, degree=1, symmetry=None, **tables):
    """At alpha = 1 one backward Euler step adds the rate at its end, exactly."""
    tables = {"boundary": SEALED, "time": {"end": 1, "steps": 1, "scheme": "bdf1"}} | tables
    tables["equation"] = {"alpha": 1} | tables.get("equation", {})
    domain = {"shape": shape, "cells": cells, "degree": degree, "symmetry": symmetry}
    return subdiffx.solve(subdiffx.Case(domain=domain, **tables)).series


@pytest.mark.parametrize("time", [{"end": 1, "steps": 8}, {"end": 1, "tolerance": 1e-3}])
def test_a_narrow_source_that_moves(time):
    source = f"exp(-((x - 0.2 - 0.5 * t) / {W})^2) / (sqrt(pi) * {W})"
    found = series("interval", 8, equation={"alpha": 0.5, "source": source}, time=time)
    assert found["mass"][-1] == pytest.approx(1 / math.gamma(1.5), rel=2e-3)


def test_a_disc_that_moves_across_a_plane():
    source = f"((x - 0.2 - 0.5 * t)^2 + (y - 0.57)^2 < {W}^2) / (pi * {W}^2)"
    found = series(equation={"source": source}, time={"end": 1, "steps": 4, "scheme": "bdf1"})
    assert found["mass"] == pytest.approx(found["t"], rel=1e-3)


@pytest.mark.parametrize(
    ("symmetry", "dose"),
    [("spherical", 4 * math.pi / 3 * (0.4302**3 - 0.43**3)), ("cylindrical", math.pi * 0.8602 * W)],
)
def test_a_thin_shell(symmetry, dose):
    found = series("interval", symmetry=symmetry, equation={"initial": "0.43 < x < 0.4302"})
    assert found["mass"] == pytest.approx(dose, rel=1e-6)


def test_a_thin_torus_and_a_point_on_the_axis():
    on_axis = f"exp(-(x^2 + (y - 0.3)^2) / {W}^2) / (sqrt(pi) * {W})^3"
    found = series(symmetry="cylindrical", equation={"initial": SPOT, "source": on_axis})
    assert found["mass"][0] == pytest.approx(2 * math.pi * 0.43, rel=1e-3)
    assert np.diff(found["mass"]) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "symmetry", "inflow", "dose"),
    [
        ("rectangle", None, f"abs(x - 0.43) < {W}", 2 * W),
        ("rectangle", "cylindrical", f"abs(x - 0.43) < {W}", 4 * math.pi * 0.43 * W),
        ("box", None, f"exp(-((x - 0.43)^2 + (z - 0.57)^2) / {W}^2)", math.pi * W**2),
    ],
)
def test_a_narrow_inlet(shape, symmetry, inflow, dose):
    found = series(shape, 2, symmetry=symmetry, boundary={"ymin": {"inflow": inflow}} | SEALED)
    assert found["mass"][-1] == pytest.approx(dose, rel=1e-3)
    assert found["flux_ymin"][-1] == pytest.approx(-dose, rel=1e-3)


def test_a_narrow_leak():
    leak = {"transfer": f"(abs(x - 0.43) < {W}) / (2 * {W})", "ambient": 3}
    found = series(equation={"diffusivity": 1e6}, boundary={"ymin": leak} | SEALED)
    assert found["mass"][-1] == pytest.approx(1.5, rel=1e-3)  # u = 3 - u


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    ("shape", "value", "mean"),
    [
        ("rectangle", f"abs(x - 0.43) < {W}", 2 * W),
        ("rectangle", "x < 0.31", 0.31),
        ("rectangle", f"exp(-((x - 0.43) / {W})^2)", math.sqrt(math.pi) * W),
        ("box", "abs(x - 0.43) < 0.01 and z < 0.6", 0.012),
    ],
)
def test_a_patch_in_a_boundary_value(shape, value, mean, degree):
    """The steady flux across a slab is that of the mean value."""
    boundary = {"ymin": {"value": value}, "ymax": {"value": 0}} | SEALED
    found = series(shape, 2, degree, equation={"diffusivity": 1e8}, boundary=boundary)
    assert found["flux_ymax"][-1] == pytest.approx(1e8 * mean, rel=1e-3)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_thin_store_and_a_thin_sink(degree):
    sheet = f"(abs(x - 0.43) < {W}) / (2 * {W})"
    equation = {"diffusivity": 1e6, "source": 1, "capacity": f"1 + 2 * {sheet}"}
    found = series("interval", 4, degree, equation=equation | {"reaction": f"-5 * u * {sheet}"})
    assert found["mass"][-1] == pytest.approx(1 / (1 + 2 + 5), rel=1e-4)


@pytest.mark.parametrize("factor", ["1", "(0.5 + t / 2)", "(1 + 1e-9 * u)"])
def test_a_crack_that_conducts_along_itself(factor):
    diffusivity = f"1e8 * (1 + 3 * (abs(y - 0.43) < {W}) / (2 * {W})) * {factor}"
    boundary = {"xmin": {"value": 1}, "xmax": {"value": 0}} | SEALED
    found = series(equation={"diffusivity": diffusivity}, boundary=boundary)
    assert found["flux_xmax"][-1] == pytest.approx(4e8, rel=1e-3)


def test_a_narrow_dose_under_a_partition():
    regions = {"gel": {"where": "x < 0.5", "partition": 0.2}}
    found = series(equation={"initial": SPOT, "source": SPOT}, regions=regions)
    assert found["mass"] == pytest.approx([1, 2], rel=1e-3)


def test_the_first_mean_of_a_spot_that_is_its_own_weight():
    spot = "(x - 0.43)^2 + (y - 0.57)^2 < 0.1^2"
    found = series(
        equation={"initial": spot},
        boundary={"default": {"value": 0}},
        output={"averages": {"spot": spot}},
    )
    assert found["mean_spot"][0] == pytest.approx(1, rel=1e-3)


def test_ranks_agree_even_if_one_has_no_cell():
    source = f"""
        import json, subdiffx
        case = subdiffx.Case(
            domain={{"shape": "rectangle", "cells": 1, "degree": 2}},
            equation={{"alpha": 1, "initial": "{SPOT}", "diffusivity": "1 + (y > 0.3)"}},
            boundary={{"ymin": {{"value": "x < 0.31"}}, "default": {{"inflow": "y > 0.8"}}}},
            time={{"end": 1, "steps": 2}},
        )
        result = subdiffx.solve(case)
        if result.u.function_space.mesh.comm.rank == 0:
            print(json.dumps(result.series["mass"].tolist()))
    """
    alone, shared = (launch.script(source, ranks=ranks) for ranks in (1, 3))
    assert alone[0] == pytest.approx(1, rel=1e-3)
    assert shared == pytest.approx(alone, rel=1e-6)
