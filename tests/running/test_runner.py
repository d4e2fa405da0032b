import signal

import numpy as np
import pytest

import subdiffx
from full_disk import files_limited_to
from runs import assert_same_results, contents, run_until, series, snapshots, summary
from subdiffx import InputError, OutputError, SolverError

UNSOUND = [
    {"equation.diffusivity": "x - 0.5"},
    {"equation.reaction": "log(u)"},
    {"output.probes.far": [5, 5]},
    {"domain.cells": 3000000},
    {"solver.petsc": {"pc_type": "nonsense"}},
]


def test_the_files_hold_what_solve_gives(make_case, tmp_path):
    calls = []
    case = make_case("out", {"solver.petsc": {"pc_type": "lu"}})
    result = subdiffx.run(case, progress=lambda *call: calls.append(call))
    written = series(tmp_path / "out")
    for name, column in subdiffx.solve(case).series.items():
        assert (written[name] == result.series[name]).all()
        assert written[name] == pytest.approx(column, rel=1e-9, abs=1e-12)
    assert (calls[0], calls[-1]) == ((0, 60), (60, 60))
    assert summary(tmp_path / "out").items() >= result.summary.items()


def test_a_rerun_moves_results_aside_unless_told_to_overwrite(make_case, tmp_path):
    subdiffx.run(make_case("out"))
    first = contents(tmp_path / "out")
    (tmp_path / "out/notes.txt").write_text("mine")
    subdiffx.run(make_case("out", {"equation.alpha": 0.3}))
    subdiffx.run(make_case("out", {"output": {"snapshots": 0, "plots": False}}), overwrite=True)
    assert contents(tmp_path / "out/previous-1") == first
    left = {path.name for path in (tmp_path / "out").glob("[!.]*")}
    assert left == {"notes.txt", "previous-1", "series.csv", "summary.json", "checkpoints"}


@pytest.mark.parametrize("changes", UNSOUND, ids=str)
def test_a_case_that_fails_its_checks_leaves_no_trace(make_case, tmp_path, changes):
    subdiffx.run(make_case("out"))
    before = contents(tmp_path)
    for name in ("out", "new/deep"):
        with pytest.raises(InputError):
            subdiffx.run(make_case(name, changes), overwrite=True)
    assert contents(tmp_path) == before
    assert not (tmp_path / "new").exists()


def test_ctrl_c_during_set_up_stops_at_once_and_leaves_no_trace(make_case, tmp_path):
    def initial(x):
        signal.raise_signal(signal.SIGINT)
        return x[0]

    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt):
        subdiffx.run(make_case("out", {"equation.initial": initial}))
    assert not (tmp_path / "out").exists()
    assert signal.getsignal(signal.SIGTERM) == handler


def test_a_second_ctrl_c_stops_at_once_but_an_echo_does_not(make_case, tmp_path, monkeypatch):
    def twice(*_):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("subdiffx.running.signals._ECHO_SECONDS", 1e3)
    with pytest.raises(subdiffx.StoppedError):
        subdiffx.run(make_case("echo"), progress=twice)
    monkeypatch.setattr("subdiffx.running.signals._ECHO_SECONDS", -1.0)
    with pytest.raises(KeyboardInterrupt):
        subdiffx.run(make_case("again"), progress=twice)
    assert summary(tmp_path / "again")["status"] == "interrupted"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("engine", ["full", "reduced"])
@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({"equation.source": "exp(1000 * t * x)"}, SolverError, "no longer finite"),
        ({"equation.source": "sqrt(0.3 - t * x)"}, InputError, "equation.source must be finite"),
        ({"equation.reaction": "u^2", "equation.initial": 7}, SolverError, "blow up"),
        ({"solver.petsc": {"ksp_type": "richardson", "pc_type": "none"}}, SolverError, "DIVERGED"),
    ],
    ids=["overflow", "nan", "blow-up", "divergence"],
)
def test_a_failure_names_its_step_and_keeps_the_rows_before(
    make_case, tmp_path, engine, changes, kind, words
):
    with pytest.raises(kind, match=words) as failure:
        subdiffx.run(make_case("out", changes, {"solver.engine": engine}))
    report, rows = summary(tmp_path / "out"), series(tmp_path / "out")
    assert (report["status"], report["message"]) == ("failed", str(failure.value))
    assert report["message"].startswith(f"step {report['steps_done'] + 1}")
    assert len(rows) == report["steps_done"] + 1
    assert np.isfinite(rows.tolist()).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_solution_that_overflows_while_its_equation_does_not(make_case):
    """Each step doubles u, so its square overflows at step 214, long before capacity * u does."""
    equation = {"alpha": 1, "capacity": 1e-6, "diffusivity": 1e-9, "initial": 1e90}
    growth = {
        "equation": equation | {"reaction": "5e-5 * u"},
        "boundary": {"default": {"inflow": 0}},
        "time": {"end": 2.15, "steps": 215, "scheme": "bdf1"},
    }
    with pytest.raises(SolverError, match=r"^step 214\b.*double precision"):
        subdiffx.run(make_case("out", growth))


def test_a_full_disk_stops_the_run_and_its_checkpoint_stays_good(make_case, tmp_path):
    longer = {"time.steps": 300, "time.end": 3, "output.checkpoint_steps": 50}
    subdiffx.run(make_case("whole", longer))
    with files_limited_to(40_000), pytest.raises(OutputError, match=r"Cannot write .*series.csv"):
        subdiffx.run(make_case("out", longer))
    assert summary(tmp_path / "out")["status"] == "failed"
    resumed_at = subdiffx.run(make_case("out", longer), resume=True).summary["resumed_at"]
    assert resumed_at >= 100
    assert_same_results(tmp_path / "out", tmp_path / "whole")


def test_a_checkpoint_that_does_not_fit_leaves_the_one_before(make_case, tmp_path):
    finer = {"domain.cells": 20}
    subdiffx.run(make_case("whole", finer))
    run_until(21, make_case("out", finer))
    with files_limited_to(60_000), pytest.raises(OutputError, match=r"Cannot write .*checkpoints"):
        subdiffx.run(make_case("out", finer), resume=True)
    assert subdiffx.run(make_case("out", finer), resume=True).summary["resumed_at"] == 21
    assert_same_results(tmp_path / "out", tmp_path / "whole")


def test_times_between_steps_are_of_second_order(make_case, tmp_path):
    """P1 holds u = x t^3 exactly. The time 1/3 is a third of a step from the nearest one."""
    problem = {
        "equation": {"alpha": 0.5, "source": "6 * x * t^2.5 / gamma(3.5)"},
        "boundary": {"default": {"value": "x * t^3"}},
        "output.times": [1 / 3],
        "time.end": 1,
    }
    errors = []
    for steps in (16, 64):
        subdiffx.run(make_case(str(steps), problem, {"time.steps": steps}))
        [(t, points, u)] = snapshots(tmp_path / str(steps))
        assert t == 1 / 3
        errors.append(abs(u - points[:, 0] / 27).max())
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)
    assert errors[1] < 1e-4
