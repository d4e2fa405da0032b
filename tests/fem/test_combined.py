"""The parts of the model together: on several ranks, through resume, in estimates and in fits."""

import math

import numpy as np
import pytest

import bodies
import laplace
import launch
import runs
import subdiffx
from subdiffx import Case

PELLET = Case(
    tables={"ageing": {"points": [[0, 1], [0.2, 0.5]]}},
    domain={"shape": "rectangle", "cells": 2, "degree": 2, "symmetry": "cylindrical"},
    equation={
        "alpha": 0.7,
        "tempering": 2,
        "diffusivity": "ageing(t) * (1 + u)",
        "velocity": [0, "0.3 * (1 + t)"],
    },
    regions={"core": {"where": "x < 0.5", "partition": 3, "initial": 1}},
    boundary={
        "xmax": {"bath": 2},
        "ymax": {"bath": 1, "transfer": "1 + u^2", "ambient": 0.5},
        "default": {"total_inflow": 0},
    },
    time={"end": 0.3, "tolerance": 1e-3},
    output={"rows": 1, "snapshots": 1, "plots": False, "probes": {"p": [0.2, 0.7]}},
)
STEPPERS = [{}, {"time": {"end": 0.3, "steps": 39}}]
SPHERE = Case(
    domain={"shape": "interval", "symmetry": "spherical", "cells": 8, "degree": 3},
    equation={"alpha": 0.6, "tempering": 2, "diffusivity": 0.5},
    regions={
        "core": {"where": "x < 0.75", "initial": 1, "partition": 3},
        "coat": {"where": "x > 0.75", "diffusivity": 0.1, "partition": 0.5},
    },
    boundary={"xmax": {"bath": 4}},
    time={"end": 2},
    output={"rows": [0.1, 0.2, 0.4, 0.7, 1, 2], "snapshots": 0, "plots": False},
)


@pytest.fixture(scope="module")
def sphere():
    """The columns of SPHERE after t = 0."""

    def transforms(s):
        return bodies.coated_sphere(s, (s + 2) ** 0.6 - 2**0.6, (0.5, 0.1), (3, 0.5), 0.75, 4)

    rows = [laplace.invert(transforms, t) for t in SPHERE.output.rows]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def into(folder, case, changes):
    return case.updated(changes | {"output.directory": folder})


@pytest.mark.parametrize("time", STEPPERS)
def test_ranks_and_a_stop_change_nothing(tmp_path, time):
    result = subdiffx.solve(PELLET.updated(time))
    whole, stop = result.series, result.summary["steps_accepted"] - 2
    held = whole["mass"] + 2 * whole["bath_xmax"] + whole["bath_ymax"]
    assert held == pytest.approx(math.pi / 4 + 0.5, rel=1e-5)
    parts = into(tmp_path / "parts", PELLET, time)
    runs.run_until(stop, parts)
    (tmp_path / "case.toml").write_text(parts.to_toml(tmp_path))
    launch.subdiffx("run", tmp_path / "case.toml", "--resume", ranks=2)
    assert runs.summary(tmp_path / "parts")["resumed_at"] == stop
    resumed = runs.series(tmp_path / "parts")
    for name, column in whole.items():
        assert resumed[name] == pytest.approx(column, abs=1e-6), name


def test_a_rank_without_cells_takes_part(tmp_path):
    changes = {
        "domain.cells": 1,
        "regions.coat": None,
        "equation.diffusivity": "0.5 + u * t",
        "equation.velocity": ["0.1 * t"],
        "boundary.xmax.transfer": "2 + u",
        "time": {"end": 0.01, "steps": 2},
        "output.rows": None,
    }
    case = into(tmp_path / "two", SPHERE, changes)
    (tmp_path / "case.toml").write_text(case.to_toml(tmp_path))
    launch.subdiffx("run", tmp_path / "case.toml", ranks=2)
    two = runs.series(tmp_path / "two")
    for name, column in subdiffx.solve(case).series.items():
        assert two[name] == pytest.approx(column, rel=1e-7, abs=1e-9), name


@pytest.mark.parametrize("time", [{}, {"time.steps": 20}])
def test_the_estimated_errors_are_the_true_ones(tmp_path, sphere, time):
    case = into(tmp_path, SPHERE, time | {"domain.degree": 1})
    series = subdiffx.run(case, estimate_error=True).series
    estimates = np.genfromtxt(tmp_path / "series_errors.csv", delimiter=",", names=True)
    for name, exact in sphere.items():
        error = np.abs(series[name][1:] - exact)
        assert np.all(error < 1.1 * estimates[name][1:] + 0.01 * error.max()), name
        assert estimates[name][1:].max() < 3 * error.max(), name


def test_the_rate_the_partition_and_the_bath_can_be_fitted(sphere):
    true = {"equation.tempering": 2, "regions.core.partition": 3, "boundary.xmax.bath": 4}
    start = SPHERE.updated({key: 1.2 * value for key, value in true.items()})
    data = {"t": SPHERE.output.rows} | {name: sphere[name] for name in ("mean_core", "bath_xmax")}
    result = subdiffx.fit(start, data, list(true), starts=1)
    assert result.values == pytest.approx(true, rel=2e-3)


def test_a_diffusivity_in_u_sees_the_jump():
    """At rest, u^2 / 2 is linear in log r within each layer, and halves its root between them."""
    case = Case(
        domain={"shape": "interval", "bounds": [[1, 4]], "cells": 12, "degree": 3},
        equation={"alpha": 1, "diffusivity": "u", "initial": 1},
        regions={"inner": {"where": "x < 2", "partition": 2}},
        boundary={"xmin": {"value": 3}, "xmax": {"value": 1}},
        time={"end": 1e4, "steps": 6, "scheme": "bdf1"},
    )
    series = subdiffx.solve(case.updated({"domain.symmetry": "cylindrical"})).series
    outer = (9 + 1) / (4 + 1)  # u^2 just outside r = 2, from 9 - 4 u^2 = u^2 - 1
    assert series["flux_xmax"][-1] == pytest.approx(math.pi * (outer - 1) / math.log(2), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"equation.diffusivity": "1 + t", "regions.coat.diffusivity": None}, "the diffusivity"),
        ({"equation.velocity": ["0.1 * t"]}, "the velocity"),
        ({"boundary.xmax": {"inflow": "-u^2"}}, "boundary.xmax.inflow"),
        ({"boundary.xmax.transfer": 2}, "boundary.xmax, which has both a bath and a transfer"),
    ],
)
def test_the_full_engine_takes_over_and_says_why(caplog, changes, cause):
    caplog.set_level("INFO", "subdiffx")
    result = subdiffx.solve(
        SPHERE.updated(changes | {"solver.engine": "reduced", "time.steps": 20})
    )
    assert result.summary["engine"] == "full"
    assert f"reduction does not pay with {cause}" in caplog.text
