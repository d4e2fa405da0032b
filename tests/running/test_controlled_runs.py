"""Output folders of runs whose steps are chosen: stopped, killed, resumed and extended."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special

import launch
import modal
import runs
import subdiffx
from modal import Factor
from subdiffx.cli import main
from subdiffx.results.curves import draw_curves

TOLERANCE = 1e-4
PROBLEM = modal.Problem(
    1.0,
    [1e-4, 1e-3, 0.01, 0.1, 0.25, 0.5, 1.0],
    (0.7,),
    cells=8,
    source=(3.0, 0.25, 0.75),
    source_factor=Factor("pulse", 0.2, 0.3),
    ends=(("value", 1.0, Factor("decay", 0.4)), ("ambient", 0.5, Factor())),
)


def case_in(folder, problem=PROBLEM, **changes):
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    output = {"time.tolerance": TOLERANCE, "output.directory": folder, "output.plots": False}
    return subdiffx.Case(**problem.tables()).updated(output | dotted)


def assert_right(folder, problem=PROBLEM):
    assert runs.summary(folder)["status"] == "finished"
    table = runs.series(folder)
    errors = modal.errors(problem, {name: table[name] for name in table.dtype.names})
    assert max(column.max() for column in errors.values()) <= TOLERANCE


@pytest.mark.parametrize(
    ("step", "first", "second"), [(3, "full", "reduced"), (90, "reduced", "full")]
)
def test_a_stopped_run_goes_on_with_the_other_engine(tmp_path, step, first, second):
    runs.run_until(step, case_in(tmp_path, solver__engine=first))
    assert runs.rows_in(tmp_path) < 8
    result = subdiffx.run(case_in(tmp_path, solver__engine=second), resume=True)
    assert result.summary["resumed_at"] == step
    assert_right(tmp_path)


def test_a_finished_run_is_extended_past_a_pulse_and_by_decades(tmp_path):
    for end, count in ((0.1, 4), (0.2, 4), (1e4, 7)):
        rows = PROBLEM.rows[:count] + [1e4] * (end == 1e4)
        problem = replace(PROBLEM, end=end, rows=rows)
        result = subdiffx.run(case_in(tmp_path, problem), resume=True)
        assert bool(result.summary["resumed_at"]) == (end > 0.1)
        assert_right(tmp_path, problem)
    with pytest.raises(subdiffx.InputError, match=r"time\.tolerance was 0\.0001"):
        subdiffx.run(case_in(tmp_path, problem, time__tolerance=1e-6), resume=True)
    with pytest.raises(subdiffx.InputError, match="can only be extended"):
        subdiffx.run(case_in(tmp_path), resume=True)


_KILLED = """
import json, os, signal, sys, subdiffx
from subdiffx.running.schedule import Snapshots

def visit(self, stepper):
    if stepper.steps == 110:
        os.kill(os.getpid(), signal.SIGKILL)

Snapshots.visit = visit
subdiffx.run(subdiffx.Case(**json.loads(sys.argv[1])))
"""


def test_a_run_that_is_killed_on_two_ranks_goes_on_with_one(tmp_path):
    tables = case_in(tmp_path, output__checkpoint_steps=25).to_dict()
    launch.python("-c", _KILLED, json.dumps(tables), ranks=2, status=None)
    assert runs.summary(tmp_path)["status"] == "running"
    assert 1 < runs.rows_in(tmp_path) < 8
    assert subdiffx.run(case_in(tmp_path), resume=True).summary["resumed_at"] == 100
    assert_right(tmp_path)


def test_a_rank_with_no_cells_follows_a_pulse_and_shares_a_blow_up():
    script = """
    import json, subdiffx
    from mpi4py import MPI

    def mass(**equation):
        case = subdiffx.Case(
            domain={"shape": "interval", "cells": 1},
            equation={"alpha": 0.5, **equation},
            boundary={"default": {"inflow": 0}},
            time={"end": 1, "tolerance": 1e-2},
            output={"rows": 1},
        )
        try:
            return subdiffx.solve(case).series["mass"][-1]
        except subdiffx.SolverError as error:
            return str(error)

    found = [mass(source="0.19 < t < 0.36"), mass(initial=1, reaction="u^2")]
    everyone = MPI.COMM_WORLD.gather(found)
    if everyone:
        print(json.dumps(everyone))
    """
    first, second = launch.script(script, ranks=2)
    assert first == second
    assert first[0] == pytest.approx((0.9 - 0.8) / special.gamma(1.5), rel=1e-2)
    assert "blow" in first[1]


def test_snapshots_between_rows_the_progress_and_the_picture(tmp_path):
    times, reports = [1e-7, 0.0123, 0.7], []
    case = subdiffx.Case(
        domain={"shape": "interval", "cells": 2},
        equation={"alpha": 0.5, "source": 1},
        boundary={"default": {"inflow": 0}},
        time={"end": 1},
        output={"rows": {"first": 1e-3, "per_decade": 3}, "times": times, "directory": tmp_path},
    )
    series = subdiffx.run(case, progress=lambda *both: reports.append(both)).series
    assert [t for t, *_ in runs.snapshots(tmp_path)] == times
    for t, _, u in runs.snapshots(tmp_path):
        assert u == pytest.approx(t**0.5 / special.gamma(1.5), rel=1e-5)
    assert reports == sorted(reports) and reports[-1] == (10, 10)
    assert (tmp_path / "overview.png").is_file()
    for t, scale in ((series["t"], "log"), (np.linspace(0, 1, 11), "linear")):
        draw_curves(axes := Figure().subplots(), "Released", t, {"mass": series["mass"]})
        assert axes.get_xscale() == scale


def test_check_tells_the_tolerance_and_the_rows(tmp_path, capsys):
    path = runs.write_case(tmp_path)
    path.write_text(runs.CASE.replace("steps = 60", "tolerance = 1e-6"))
    assert main(["check", str(path), "--set", "output.rows=3"]) == 0
    assert "tolerance of 1e-06; 3 rows from t = 0.2" in capsys.readouterr().out
