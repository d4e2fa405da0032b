"""Diffusion that is up to twenty orders faster across a cell than the run is long."""

import json
import math

import pytest

import launch
from subdiffx import Case, solve

SEALED = Case(
    domain={"shape": "interval", "cells": 1000},
    equation={"alpha": 0.5, "initial": 1},
    boundary={"default": {"inflow": 0}},
    time={"end": 1, "steps": 20},
)
CONTROLLED = {"time.steps": None, "time.scheme": None, "time.tolerance": 1e-5, "output.rows": 2}
STEPPERS = pytest.mark.parametrize("stepper", [{}, CONTROLLED], ids=["equal", "controlled"])
ENGINES = pytest.mark.parametrize("engine", ["full", "reduced"])


def mixed(diffusivity, where="x > 0.5"):
    return {"regions.mixed": {"where": where, "diffusivity": diffusivity}}


@STEPPERS
@ENGINES
@pytest.mark.parametrize(
    ("changes", "mass"),
    [
        ({"domain.bounds": [[0, 7e-6]]}, 7e-6),
        ({"equation.diffusivity": 1e14, "equation.initial": "x < 0.3"}, 0.3),
    ],
)
def test_a_sealed_body_keeps_its_mass(changes, mass, stepper, engine):
    result = solve(SEALED.updated(changes | stepper | {"solver.engine": engine}))
    assert result.series["mass"] == pytest.approx(mass, rel=1e-12, abs=0)
    assert result.summary["engine"] == engine
    assert not [text for text in result.summary["warnings"] if "rounding" in text]


@ENGINES
@pytest.mark.parametrize("stepper", [{"time.steps": 200, "time.scheme": "bdf2"}, CONTROLLED])
def test_a_film_empties_at_the_rate_of_its_transfer(stepper, engine):
    film = {"domain.bounds": [[0, 1e-6]], "equation.alpha": 1, "equation.diffusivity": 1e-9}
    film |= {"boundary.xmax.transfer": 1e-14, "time.end": 3e7, "solver.engine": engine}
    series = solve(SEALED.updated(film | stepper)).series
    assert series["mass"][-1] == pytest.approx(1e-6 * math.exp(-0.3), rel=1e-5, abs=0)
    assert series["released_xmax"][-1] == pytest.approx(1e-6 - series["mass"][-1], rel=1e-8, abs=0)


@STEPPERS
@pytest.mark.parametrize("diffusivity", [1e10, 1e14])
def test_a_well_mixed_region_is_a_bath(diffusivity, stepper):
    common = stepper | {"output.probes": {"p": [0.2]}, "equation.initial": "x < 0.3"}
    region = solve(SEALED.updated(common | mixed(diffusivity))).series
    half = {"domain.bounds": [[0, 0.5]], "domain.cells": 500, "boundary.xmax.bath": 0.5}
    bath = solve(SEALED.updated(common | half)).series
    assert region["mass"] == pytest.approx(0.3, rel=1e-12)
    assert region["probe_p"][-1] == pytest.approx(bath["probe_p"][-1], rel=2e-5)
    assert region["mean_mixed"][-1] == pytest.approx(bath["bath_xmax"][-1], rel=2e-5)


def test_a_fast_body_shares_with_its_bath_at_once():
    changes = {"equation.diffusivity": 1e14, "boundary.xmax.bath": 3, "time.scheme": "bdf2"}
    series = solve(SEALED.updated(changes)).series
    assert series["bath_xmax"][-1] == pytest.approx(0.25, rel=1e-9)
    assert series["mass"][-1] == pytest.approx(0.25, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"equation.reaction": "0.1 * u * (1 - u)"}, "with the reaction"),
        (mixed(1e9, "sin(40 * pi * x) > 0") | {"equation.diffusivity": 1e-3}, "separate parts"),
        ({"boundary.xmin.value": 1}, "flux_xmin"),
    ],
)
def test_what_cannot_be_held_is_told(changes, cause):
    warnings = solve(SEALED.updated({"equation.diffusivity": 1e9} | changes)).summary["warnings"]
    assert [text for text in warnings if text.startswith("rounding") and cause in text]


ON_RANKS = """
import json, sys, tempfile
from mpi4py import MPI
import subdiffx

comm, answer = MPI.COMM_WORLD, []
for tables in json.loads(sys.argv[1]):
    folder = comm.bcast(tempfile.mkdtemp(dir=sys.argv[2]) if comm.rank == 0 else None)
    case = subdiffx.Case.from_dict(tables).updated({"output.directory": folder})
    subdiffx.run(case.updated({"time.end": 0.5, "time.steps": 10}))
    series = subdiffx.run(case, resume=True).series
    answer.append({name: column[-1] for name, column in series.items()})
if comm.rank == 0:
    print(json.dumps(answer))
"""


def test_ranks_and_a_resumed_run_give_the_same(tmp_path):
    square = {"domain.shape": "rectangle", "domain.cells": 10, "equation.initial": "x < 0.3"}
    square |= {"output.probes": {"p": [0.45, 0.5]}, "output.plots": False, "time.scheme": "bdf2"}
    islands = mixed(1e16, "abs(x - 0.5) > 0.2")
    nested = mixed(1e18) | {"equation.diffusivity": 1e7}
    whole = {"equation.diffusivity": 1e16, "solver.engine": "reduced"}
    cases = [SEALED.updated(square | each) for each in (islands, nested, whole)]
    tables = json.dumps([case.to_dict() for case in cases])
    answers = launch.script(ON_RANKS, tables, str(tmp_path), ranks=3)
    for case, answer in zip(cases, answers, strict=True):
        assert answer["mass"] == pytest.approx(0.3, rel=1e-12)
        alone = {name: column[-1] for name, column in solve(case).series.items()}
        assert answer == pytest.approx(alone, rel=1e-7, abs=1e-7)
