"""Materials between which u jumps."""

import math

import numpy as np
import pytest

import bodies
import laplace
import runs
from subdiffx import Case, InputError, Workspace, run

COATED = Case(
    domain={"shape": "interval", "cells": 40, "degree": 2},
    equation={"alpha": 0.6, "diffusivity": 0.3},
    regions={
        "core": {"where": "x < 0.5", "initial": 1, "partition": 2},
        "coat": {"where": "x > 0.5", "diffusivity": 0.7, "partition": 0.25},
    },
    boundary={"xmax": {"value": 0.05}, "default": {"inflow": 0}},
    time={"end": 0.5, "steps": 200},
    output={"probes": {"p": [laplace.PROBE]}},
)
STEADY = {"equation.alpha": 1, "time": {"end": 1e4, "steps": 8, "scheme": "bdf1"}}


@pytest.fixture(scope="module")
def solve():
    workspace = Workspace()
    return lambda changes: workspace.solve(COATED.updated(changes))


@pytest.mark.parametrize(("engine", "partition"), [("full", 2), ("reduced", 2), ("reduced", 5)])
def test_two_layers(solve, engine, partition):
    result = solve({"solver.engine": engine, "regions.core.partition": partition})
    series = result.series
    exact = laplace.invert(
        lambda s: bodies.coated_slab(s, 0.6, (0.3, 0.7), (partition, 0.25), 0.05), 0.5
    )
    assert {name: series[name][-1] for name in exact} == pytest.approx(exact, rel=1e-4)
    assert series["mass"] + series["released_xmax"] == pytest.approx(0.5)
    assert result.summary["engine"] == engine


@pytest.mark.parametrize("engine", ["full", "reduced"])
@pytest.mark.parametrize("partitions", [(1e7, 1), (1, 1e-7), (1e7, 1e7)])
def test_chosen_steps_meet_their_tolerance_with_any_partition(solve, engine, partitions):
    changes = dict(
        zip(("regions.core.partition", "regions.coat.partition"), partitions, strict=True)
    )
    changes |= {"time": {"end": 0.5}, "output.rows": 1, "domain.degree": 3, "domain.cells": 12}
    series = solve(changes | {"solver.engine": engine, "boundary.xmax.value": 0}).series
    exact = laplace.invert(lambda s: bodies.coated_slab(s, 0.6, (0.3, 0.7), partitions, 0), 0.5)
    for name in ("probe_p", "mass", "flux_xmax"):
        assert series[name][-1] == pytest.approx(exact[name], rel=1e-5), name


def test_snapshots_show_the_jump(tmp_path):
    changes = {"domain": {"shape": "rectangle", "cells": 2}, "boundary.xmax": {"inflow": 0}}
    output = {"directory": tmp_path, "snapshots": 1, "plots": False}
    run(COATED.updated(STEADY | changes | {"output": output}))
    _, points, u = runs.snapshots(tmp_path)[-1]
    core, x = 2 / 2.25, points[:, 0]
    assert u[x < 0.49] == pytest.approx(core)
    assert u[x > 0.51] == pytest.approx(core / 8)
    assert np.unique(u[np.isclose(x, 0.5)].round(6)) == pytest.approx([core / 8, core], abs=1e-6)


@pytest.mark.parametrize("transfer", [None, 2, "2 + 0 * t + 1e-9 * u"])
def test_a_sphere_that_its_bath_does_not_like(solve, transfer):
    outside = {"bath": 3, "ambient": 0.1, "transfer": transfer}
    series = solve(
        {
            "domain.symmetry": "spherical",
            "regions": {"all": {"where": 1, "initial": 1, "partition": 4}},
            "boundary.xmax": {key: value for key, value in outside.items() if value},
        }
    ).series
    outside["transfer"] = transfer and 2
    exact = laplace.invert(
        lambda s: bodies.release(s, 0.6, "spherical", 0.3, partition=4, **outside), 0.5
    )
    assert {name: series[name][-1] for name in exact} == pytest.approx(exact, rel=1e-4)


def test_the_field_and_its_norms_show_the_jump(solve):
    """The reaction sees u: it stops at u = 3 in the core, which is 3/8 in the coat."""
    result = solve(
        STEADY
        | {
            "boundary.xmax": {"inflow": 0},
            "regions.core.reaction": "(3 - u) * (1 + u^2 / 100)",
            "equation.exact": "3 * (x < 0.5)",
            "output.probes.p": [0.5001],
        }
    )
    last = {name: column[-1] for name, column in result.series.items()}
    assert last["probe_p"] == pytest.approx(0.375)
    assert last["l2_norm"] == pytest.approx(math.sqrt((9 + 0.375**2) / 2))
    assert last["error_l2"] == pytest.approx(0.375 / math.sqrt(2))
    x = result.u.function_space.tabulate_dof_coordinates()[:, 0]
    assert sorted(result.u.x.array[np.isclose(x, 0.5)]) == pytest.approx([0.375, 3])


@pytest.mark.parametrize("speed", [0.4, "0.4 + exp(-t)"])
def test_a_flow_makes_no_mass_at_an_interface(solve, speed):
    """Between walls no flux is left, so u / partition grows as exp(v x / D)."""
    changes = {"equation.velocity": [speed], "boundary": {"default": {"total_inflow": 0}}}
    series = solve(STEADY | changes).series
    assert series["mass"] == pytest.approx(0.5, rel=1e-8)
    core, coat = 0.4 / 0.3, 0.4 / 0.7
    ratio = 2 * -math.expm1(-core / 2) / core / (0.25 * math.expm1(coat / 2) / coat)
    assert series["mean_core"][-1] / series["mean_coat"][-1] == pytest.approx(ratio)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regions.core.partition": -1}, "core.partition.*must be positive"),
        ({"regions.core.partition": "1 + x"}, "core.partition.*cannot depend on x"),
        ({"regions.all": {"where": 1, "partition": 3}}, "partition.*the same cells"),
        ({"output.probes.p": [0.5]}, "u has two values"),
    ],
)
def test_what_has_no_meaning_is_refused(solve, changes, message):
    with pytest.raises(InputError, match=message):
        solve(changes)
