"""One-dimensional problems against their Laplace transforms."""

import numpy as np
import pytest

import laplace
from solving import slope
from subdiffx import Case, Workspace

END = 0.5
SLAB = Case(
    domain={"shape": "interval", "cells": 200, "degree": 2},
    equation={"alpha": 0.5, "diffusivity": 0.3},
    boundary={"default": {"inflow": 0}},
    time={"end": END, "steps": 40},
    output={"probes": {"p": [laplace.PROBE]}},
)
# The changes to SLAB, and the transforms for s and alpha.
PROBLEMS = {
    "two layers": (
        {
            "equation.capacity": 0.5,
            "regions.core": {"where": "x < 0.5", "capacity": 2, "diffusivity": 1.5, "initial": 1},
            "boundary.xmax.value": 0,
        },
        lambda s, alpha: laplace.two_layers(s, alpha, (2, 0.5), (1.5, 0.3)),
    ),
    "transfer": (
        {"equation.initial": 1, "boundary.xmax": {"transfer": 2, "ambient": 0.2}},
        lambda s, alpha: laplace.transfer_face(s, alpha, 0.3, 2, 0.2),
    ),
    "rising value": (
        {"boundary.xmin.value": "1 - exp(-3 * t)"},
        lambda s, alpha: laplace.surface_value(s, alpha, 0.3, 1 / s - 1 / (s + 3)),
    ),
    "sudden value": (
        {"boundary.xmin.value": 1},
        lambda s, alpha: laplace.surface_value(s, alpha, 0.3, 1 / s),
    ),
}
FLOW = {"equation.velocity": [1.5], "boundary.xmin.value": 1, "boundary.xmax.inflow": 0}


@pytest.fixture(scope="module")
def workspace():
    return Workspace()


def check_second_order(workspace, case, transforms, key, counts, cap):
    exact = laplace.invert(transforms, END)
    runs = [workspace.solve(case.updated({key: count})).series for count in counts]
    for name, value in exact.items():
        errors = np.array([abs(run[name][-1] / value - 1) for run in runs])
        assert slope(counts, errors) > 1.8, (name, errors)
        assert errors[-1] < cap, name


@pytest.mark.parametrize(("alpha", "scheme"), [(0.3, "cn"), (0.7, "cn"), (1, "cn"), (0.7, "bdf2")])
@pytest.mark.parametrize("name", PROBLEMS)
def test_second_order_in_time(workspace, name, alpha, scheme):
    changes, transforms = PROBLEMS[name]
    case = SLAB.updated({**changes, "equation.alpha": alpha, "time.scheme": scheme})
    check_second_order(
        workspace, case, lambda s: transforms(s, alpha), "time.steps", [40, 80, 160], 2e-4
    )


@pytest.mark.parametrize("name", ["two layers", "sudden value"])
def test_second_order_in_space_when_the_data_jump(name):
    changes, transforms = PROBLEMS[name]
    case = SLAB.updated({**changes, "domain.degree": 1, "time.steps": 500})
    check_second_order(
        Workspace(), case, lambda s: transforms(s, 0.5), "domain.cells", [8, 16, 32], 1e-3
    )


@pytest.mark.parametrize("scheme", ["cn", "bdf2"])
@pytest.mark.parametrize(
    ("orders", "capacities"), [([1, 0.5], [1, 0.8]), ([0.8, 0.3], [1, 2]), ([1, 0.5], [0, 2])]
)
def test_mobile_immobile_breakthrough(workspace, orders, capacities, scheme):
    def transforms(s):
        storage = sum(c * s**alpha for c, alpha in zip(capacities, orders, strict=True))
        return laplace.breakthrough(s, storage, 0.3, 1.5)

    changes = {"equation.alpha": orders, "equation.capacity": capacities, "time.scheme": scheme}
    case = SLAB.updated(FLOW | changes)
    check_second_order(workspace, case, transforms, "time.steps", [40, 80, 160], 1e-4)
    assert not any(name.startswith("released") for name in workspace.solve(case).series)


def test_an_order_may_have_no_capacity_in_a_region(workspace):
    """The left half stores 2 s + s^0.7, and the right half s / 2 alone."""
    changes, _ = PROBLEMS["two layers"]
    case = SLAB.updated(changes).updated(
        {
            "equation.alpha": [1, 0.7],
            "equation.capacity": [0.5, 0],
            "regions.core.capacity": [2, 1],
            "time.steps": 160,
        }
    )
    exact = laplace.invert(lambda s: laplace.two_layers(s, 1, (2 + s**-0.3, 0.5), (1.5, 0.3)), END)
    series = workspace.solve(case).series
    for name in ("probe_p", "mean_core", "flux_xmax"):
        assert series[name][-1] == pytest.approx(exact[name], rel=1e-3)


@pytest.mark.parametrize("scheme", ["cn", "cn-3step", "bdf2"])
def test_the_first_fluxes_after_a_sudden_value_are_sensible(workspace, scheme):
    """The gradient at the wall has the wrong sign then, and is some hundred times too large."""
    changes, transforms = PROBLEMS["sudden value"]
    series = workspace.solve(SLAB.updated({**changes, "time.scheme": scheme})).series
    for n in (1, 2, 3, 4):
        exact = laplace.invert(lambda s: transforms(s, 0.5), series["t"][n])
        assert 1 / 3 < series["flux_xmin"][n] / exact["flux_xmin"] < 3
