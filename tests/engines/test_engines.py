"""The fast paths give the numbers of the plain one."""

import json
import logging

import numpy as np
import pytest

import launch
import subdiffx
from solving import assert_same_series, fields, interval_case, largest_gap, rough_case
from subdiffx.engines import basis
from subdiffx.schemes import SCHEMES

PLAIN = {"history": "exact", "tolerance": 1e-13, "petsc": {"pc_type": "lu"}}
MOVING = "abs(x - 0.2 - 0.6 * t)"  # its kink does not compress
DRIVEN = {
    "equation__source": "sin(3*t + x) * (y < 0.5) + t^1.5",
    "equation__velocity": [1, "x"],
    "equation__exact": "t * x + cos(t) * y",
    "boundary": {
        "xmin": {"value": "sin(t) * y"},
        "xmax": {"transfer": 2, "ambient": "t"},
        "default": {"inflow": "0.1 * exp(-t)"},
    },
    "output": {"probes": {"middle": [0.5, 0.5]}, "averages": {"corner": "x + y < 0.5"}},
}


@pytest.mark.parametrize("changes", [{}, {"equation__alpha": 0.9}, DRIVEN])
@pytest.mark.parametrize("preconditioner", ["lu", "gamg"])
def test_both_engines_match_the_plain_solver_at_every_step(changes, preconditioner):
    changes = changes | {"domain__cells": 40, "time__steps": 200}
    expected = fields(rough_case(solver=PLAIN, **changes))
    series = subdiffx.solve(rough_case(solver=PLAIN, **changes)).series
    for engine in ("full", "reduced"):
        case = rough_case(
            solver={"engine": engine, "petsc": {"pc_type": preconditioner}}, **changes
        )
        result = subdiffx.solve(case)
        assert result.summary["engine"] == engine
        assert result.summary["ksp_solves"] < 100
        assert_same_series(result.series, series, 1e-8)
        assert largest_gap(fields(case), expected) < 1e-8


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_a_faint_source_is_not_lost_among_many_steps(engine):
    equation = {"alpha": 1, "initial": 1, "source": "1e-6 * x", "diffusivity": 1e-9}
    sealed = {"default": {"inflow": 0}}
    case = interval_case(
        8, equation=equation, boundary=sealed, time__steps=5000, solver__engine=engine
    )
    series = subdiffx.solve(case.updated({"output.probes": {"end": [1]}})).series
    assert series["mass"][-1] - 1 == pytest.approx(0.5e-6, abs=1e-9)
    assert series["probe_end"][-1] - 1 == pytest.approx(1e-6, rel=0.01)


@pytest.mark.parametrize("engine", ["full", "reduced"])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_tolerance_is_relative(engine, scale):
    expected = subdiffx.solve(rough_case(solver=PLAIN)).series["l2_norm"]
    case = rough_case(equation__initial=f"{scale} * (x <= 0.5)", solver__engine=engine)
    np.testing.assert_allclose(subdiffx.solve(case).series["l2_norm"] / scale, expected, 1e-9)


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_nothing_stays_nothing_until_a_source_starts(engine):
    equation = {"alpha": 0.5, "source": "t > 0.5"}
    expected = subdiffx.solve(rough_case(equation=equation, solver=PLAIN)).series
    found = subdiffx.solve(rough_case(equation=equation, solver__engine=engine)).series
    assert not found["l2_norm"][:26].any()
    assert found["l2_norm"][26] > 0
    assert_same_series(found, expected, 1e-9)


@pytest.mark.parametrize("engine", ["full", "reduced"])
@pytest.mark.parametrize("key", ["initial", "source"])
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_data_beyond_the_range_of_the_norms_are_refused(engine, key, size):
    with pytest.raises(subdiffx.InputError, match="choose other units"):
        subdiffx.solve(rough_case(equation={"alpha": 0.5, key: size}, solver__engine=engine))


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_steps_far_longer_than_diffusion_takes_keep_the_mass_to_rounding(engine):
    case = rough_case(boundary={"default": {"inflow": 0}}, time__end=1e8, equation__alpha=0.8)
    result = subdiffx.solve(case.updated({"solver.engine": engine}))
    assert result.summary["engine"] == engine
    rounding = np.finfo(float).eps * 16**2 * 1e8**0.8  # of K times a constant, over the run
    np.testing.assert_allclose(result.series["mass"], 0.5, rounding)


def test_a_basis_serves_later_solves():
    workspace = subdiffx.Workspace()
    case = rough_case(domain__cells=40, solver__engine="reduced", time__steps=200)
    workspace.solve(case)
    assert workspace.solve(case).summary["ksp_solves"] == 0
    for change in (
        {"time.steps": 100},
        {"time.scheme": "bdf2"},
        {"equation.alpha": 0.45},
        {"equation.diffusivity": 1.2},
        {"equation.capacity": 1.2},
    ):
        reused, fresh = workspace.solve(case.updated(change)), subdiffx.solve(case.updated(change))
        assert reused.summary["ksp_solves"] <= fresh.summary["ksp_solves"] / 2, change
        assert_same_series(reused.series, fresh.series, 1e-8)


def test_slow_diffusion_over_many_steps_keeps_the_basis_small():
    case = interval_case(400, equation__alpha=0.95, equation__diffusivity=0.01, time__steps=2000)
    result = subdiffx.solve(case.updated({"solver.engine": "reduced"}))
    assert result.summary["basis_size"] < 64
    assert_same_series(result.series, subdiffx.solve(case.updated({"solver": PLAIN})).series, 1e-8)


def test_runs_that_share_a_basis_can_take_turns():
    workspace = subdiffx.Workspace()
    cases = [rough_case(solver__engine="reduced", equation__diffusivity=d) for d in (1, 0.01)]
    turns = list(zip(*map(workspace.steps, cases), strict=True))
    for case, steps in zip(cases, zip(*turns, strict=True), strict=True):
        expected = subdiffx.solve(case.updated({"solver": PLAIN})).series["l2_norm"]
        np.testing.assert_allclose([step.values["l2_norm"] for step in steps], expected, 1e-8)


def test_a_workspace_notices_every_change():
    workspace = subdiffx.Workspace()
    case = rough_case(solver__engine="reduced")
    for change in (
        {},
        {"equation.initial": "y <= 0.25"},
        {"boundary": {"xmin": {"value": 1}, "default": {"inflow": 0}}},
        {"boundary.xmin.value": 2},
        {"boundary.default": {"transfer": 3}},
        {"regions": {"wall": {"where": "x > 0.5", "diffusivity": 0.1}}},
        {"regions.wall.where": "x > 0.75"},
        {"regions.wall.diffusivity": 1e-15, "boundary.default": {"inflow": 0}},
        {"equation.diffusivity": 3, "regions.wall.diffusivity": 3e-15},
        {"regions.wall.diffusivity": 1e-5},
        {"equation.alpha": [1, 0.5]},
        {"domain.cells": 8},
    ):
        case = case.updated(change)
        fresh = subdiffx.solve(case.updated({"solver.engine": "full"}))
        assert_same_series(workspace.solve(case).series, fresh.series, 1e-8)


def test_a_moving_source_goes_to_the_full_engine(caplog):
    changes = {"equation__source": MOVING, "time__steps": 120}
    with caplog.at_level(logging.INFO, "subdiffx"):
        result = subdiffx.solve(rough_case(solver__engine="reduced", **changes))
    assert "the source, which is not a sum of products" in caplog.text
    assert result.summary["engine"] == "full"
    assert_same_series(
        result.series, subdiffx.solve(rough_case(solver=PLAIN, **changes)).series, 1e-8
    )


def test_a_basis_past_its_cap_hands_over_in_mid_run(caplog):
    """A pulse that a flow carries along is new at every step."""
    changes = {
        "equation": {
            "alpha": 0.99,
            "diffusivity": 3e-4,
            "velocity": [1],
            "initial": "0.02 < x < 0.04",
        },
        "boundary": {"xmin": {"value": "t"}, "xmax": {"inflow": 0}},
        "time__steps": 600,
    }
    case = interval_case(2000, solver__engine="reduced", **changes)
    with caplog.at_level(logging.INFO, "subdiffx"):
        result = subdiffx.solve(case)
    assert f"outgrew its {basis.CAPACITY} vectors after step" in caplog.text
    assert result.summary["engine"] == "full"
    plain = subdiffx.solve(interval_case(2000, solver=PLAIN, **changes))
    assert_same_series(result.series, plain.series, 1e-8)


SWEEP = """
    import json, sys
    import subdiffx
    from mpi4py import MPI

    workspace = subdiffx.Workspace()
    series = [workspace.solve(subdiffx.Case(**case)).series for case in json.loads(sys.argv[1])]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(series, default=list))
"""


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_numbers_do_not_depend_on_the_ranks(ranks):
    # Three ranks on two cores spend most of their time waiting, so they get fewer schemes.
    schemes = SCHEMES if ranks == 2 else ["cn"]
    cases = [
        case.updated({"solver.engine": engine, "time.steps": 36})
        for case in (
            *(rough_case(time__scheme=scheme) for scheme in schemes),
            rough_case(solver={"history": "exact", "petsc": {"pc_type": "gamg"}}, **DRIVEN),
            interval_case(2, equation__source="t"),  # a rank with no cells
        )
        for engine in ("full", "reduced")
    ]
    found = launch.script(SWEEP, json.dumps([case.to_dict() for case in cases]), ranks=ranks)
    for series, case in zip(found, cases, strict=True):
        assert_same_series(series, subdiffx.solve(case).series, 1e-8)
