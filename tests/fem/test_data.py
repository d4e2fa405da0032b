"""Projections of the initial data, and data that cannot be used."""

import re

import numpy as np
import pytest

from subdiffx import Case, InputError, solve, steps

SEALED = Case(
    domain={"shape": "rectangle", "cells": 4},
    equation={"alpha": 0.5},
    boundary={"default": {"inflow": 0}},
    time={"end": 1, "steps": 4},
)
BAR = Case(
    domain={"shape": "interval", "cells": 8}, equation={"alpha": 0.5}, time={"end": 1, "steps": 4}
)


def nodal_start(case):
    """The coordinates and values of the nodes at t = 0, in the order of x."""
    u = next(steps(case)).u
    points = u.function_space.tabulate_dof_coordinates()
    order = np.argsort(points[:, 0])
    return points[order].T, u.x.array[order]


@pytest.mark.parametrize("value", [0, 2])
def test_the_l2_projection_is_taken_among_functions_with_the_boundary_value(value):
    case = BAR.updated({"equation.initial": "x <= 0.5", "boundary.default.value": value})
    mass = (4 * np.eye(7) + np.eye(7, k=1) + np.eye(7, k=-1)) / 6
    load = np.array([1, 1, 1, 0.5, 0, 0, 0]) - value / 6 * np.array([1, 0, 0, 0, 0, 0, 1])
    expected = [value, *np.linalg.solve(mass, load), value]
    assert nodal_start(case)[1] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("jump", ["x < 0.5", "x <= 0.5", "x > 0.5", "y < 0.5", "x <= y"])
@pytest.mark.parametrize(
    ("shape", "degree"), [("rectangle", 1), ("rectangle", 3), ("box", 1), ("box", 2)]
)
def test_jumps_along_the_mesh_are_integrated_exactly(shape, degree, jump):
    domain = {"shape": shape, "cells": 2, "degree": degree}
    case = SEALED.updated({"domain": domain, "equation.initial": jump, "equation.source": jump})
    mass = solve(case.updated({"equation.alpha": 1, "time.scheme": "bdf1"})).series["mass"]
    assert mass[[0, -1]] == pytest.approx([0.5, 1], abs=1e-10)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_jump_at_a_node_is_integrated_exactly(degree):
    changes = {"domain.degree": degree, "equation.initial": "x^2 * (x <= 0.25)"}
    case = BAR.updated(changes | {"boundary.default.inflow": 0})
    assert solve(case).series["mass"] == pytest.approx(0.25**3 / 3, rel=1e-9)


@pytest.mark.parametrize("boundary", [{"value": "x^3"}, {"inflow": 0}, {"transfer": "1 + x"}])
def test_the_ritz_projection_keeps_a_function_of_the_space(boundary):
    changes = {
        "domain.degree": 3,
        "equation.projection": "ritz",
        "equation.initial": "x^3 + x * y * (1 - y)",
        "equation.diffusivity": [["1 + x", 0.3], [0, 1]],
        "equation.velocity": ["y", 1],
        "boundary.ymin": boundary,
    }
    (x, y, _), values = nodal_start(SEALED.updated(changes))
    assert values == pytest.approx(x**3 + x * y * (1 - y), abs=1e-10)


@pytest.mark.parametrize("projection", ["ritz", "interpolate"])
def test_on_a_line_the_ritz_projection_interpolates(projection):
    case = BAR.updated({"equation.initial": "x^3 * (1 - x)", "equation.projection": projection})
    (x, _, _), values = nodal_start(case)
    assert values == pytest.approx(x**3 * (1 - x), abs=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_points_on_a_side_have_exactly_its_coordinate(degree):
    side = "(y == 0.7) + sqrt(0.7 - y) + sqrt(y - 0.1)"
    changes = {
        "domain": {
            "shape": "rectangle",
            "cells": 3,
            "bounds": [[0, 1], [0.1, 0.7]],
            "degree": degree,
        },
        "equation.projection": "interpolate",
        "equation.initial": side,
    }
    (_, y, _), values = nodal_start(SEALED.updated(changes))
    assert values[y > 0.699] == pytest.approx(1 + 0.6**0.5)
    changes |= {"boundary.ymax.inflow": side, "boundary.ymin.value": side}
    flux = solve(SEALED.updated(changes)).series["flux_ymax"]
    assert flux == pytest.approx(-1 - 0.6**0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation.initial": "x * (1 - x) * (x < 0.5)"}, "equation.initial has a comparison"),
        ({"equation.initial": "x"}, 'differ by up to 1 from the value on the boundary "default"'),
        ({"equation.initial": "1e-12 * x"}, "differ by up to 1e-12"),
        ({"equation.initial": lambda x: x[0] * (1 - x[0])}, "a Python function does not give"),
        ({"regions.a": {"where": "0.25 < x < 0.5", "initial": 1}}, "jump between regions"),
    ],
)
def test_the_ritz_projection_refuses_data_without_a_gradient(changes, message):
    with pytest.raises(InputError, match=re.escape(message) + '.*projection = "l2"'):
        solve(BAR.updated({"equation.projection": "ritz"} | changes))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("equation.initial", "log(x - 0.5)", "must be finite, but is nan at x = 0."),
        ("equation.source", "x / (t - 0.5)", "must be finite, but is inf at x = "),
        ("equation.source", "t^-0.5", "must be finite, but is inf at t = 0"),
        ("equation.source", lambda x: x, "must return one real number"),
        ("equation.reaction", "log(u)", "must be finite, but is -inf at u = 0"),
        ("equation.diffusivity", "x - 0.5", "must be positive and finite, but is -0."),
        ("equation.diffusivity", "x < 0.5", "must be positive and finite, but is 0"),
        ("equation.diffusivity", [[1, "1.1 * x"], ["1.1 * x", 1]], "positive definite"),
        ("equation.capacity", "x < 0.5", "must be positive and finite, but is 0"),
        ("equation.velocity", ["sqrt(x - 0.5)", 0], "must be finite"),
        ("boundary.xmin.value", "1 / y", "must be finite, but is inf at y = 0"),
        ("boundary.xmin.inflow", "log(1 - t)", "must be finite, but is -inf at t = 1"),
        ("boundary.xmin.transfer", "y - 0.5", "must be finite and not negative"),
        ("output.averages.spot", "x > 2", "selects no part of the domain"),
        ("output.averages.spot", "x - 0.5", "not negative"),
    ],
)
def test_unusable_data_are_refused_before_the_first_step(key, value, message):
    with pytest.raises(InputError, match=f"^{key}.*{re.escape(message)}"):
        next(steps(SEALED.updated({key: value})))


def test_a_product_may_be_finite_where_its_factor_is_not():
    changes = {
        "equation.alpha": 1,
        "time.scheme": "bdf1",
        "equation.source": "where(t > 0, x / t, 0)",
    }
    mass = solve(SEALED.updated(changes)).series["mass"]
    assert mass[-1] == pytest.approx(0.5 * (1 + 1 / 2 + 1 / 3 + 1 / 4))


def test_some_order_must_have_a_capacity_everywhere():
    case = SEALED.updated({"equation.alpha": [1, 0.5], "equation.capacity": ["x < 0.5", "y < 0.5"]})
    with pytest.raises(InputError, match=r"equation\.capacity: .* zero for every order"):
        solve(case)


@pytest.mark.parametrize(
    ("changes", "number"),
    [
        ({"equation.velocity": [8, 0]}, None),
        ({"equation.velocity": [0, -20]}, "2.5"),
        ({"equation.velocity": [0, 20], "domain.degree": 3}, None),
        ({"equation.velocity": [0, 2], "equation.diffusivity": [[1, 0], [0, 0.1]]}, "2.5"),
        (
            {"equation.velocity": [8, 0], "regions.a": {"where": "x < 0.3", "diffusivity": 0.25}},
            "4",
        ),
    ],
)
def test_a_flow_too_fast_for_the_cells_is_warned_of(changes, number, caplog):
    """The cell Peclet number is speed * h / (2 * degree * diffusivity), and h is 1/4."""
    solve(SEALED.updated(changes))
    assert re.findall(r"Peclet number reaches ([\d.]+)", caplog.text) == (
        [number] if number else []
    )
