"""Scripts written for 0.1.0: every public name, keyword and documented attribute."""

import json
import logging
import runpy
import signal
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh

import subdiffx
from released import pinned

pytestmark = pytest.mark.usefixtures("among_cases")


@pytest.fixture
def case(among_cases):
    return subdiffx.load_case("mode.toml")


def assert_is_the_mode(series):
    pinned.assert_series(series, pinned.stored("separable-exact-full"))


def middle(function):
    x = function.function_space.tabulate_dof_coordinates()[:, 0]
    return function.x.array[np.isclose(x, 0.5)].item()


def unit_interval():
    return subdiffx.wrap_mesh(mesh.create_unit_interval(MPI.COMM_SELF, 12))


def test_the_public_names_remain():
    names = {"Case", "Domain", "FitResult", "Result", "Step", "Workspace"}
    names |= {"fit", "load_case", "run", "solve", "steps", "wrap_mesh"}
    names |= {"InputError", "OutputError", "SolverError", "StoppedError", "SubdiffxError"}
    assert names <= set(subdiffx.__all__)
    assert all(callable(getattr(subdiffx, name)) for name in names)
    assert isinstance(subdiffx.__version__, str)


def test_the_first_script_of_the_manual_prints_its_number():
    case = subdiffx.Case(
        domain={"shape": "rectangle", "cells": 32},
        equation={"alpha": 0.5, "initial": "x <= 0.5"},
        time={"end": 1, "steps": 20},
    )
    assert subdiffx.solve(case).series["l2_norm"][-1] == pytest.approx(0.0124827, abs=5e-8)


def test_a_case_is_read_and_copied_but_never_changed(case):
    changed = case.updated({"equation.alpha": [1, 0.7], "equation.exact": None, "time.end": 2})
    assert isinstance(changed, subdiffx.Case)
    assert (changed.get("equation.alpha.1"), changed.get("time.end")) == (0.7, 2)
    assert "exact" not in changed.to_dict()["equation"]
    assert (case.get("equation.alpha"), case.get("parameters.D")) == (0.5, 0.2)
    assert (case.equation.alpha, case.time.steps, case.time.scheme) == (0.5, 40, "cn")
    assert case.output.directory == Path("results").absolute()
    with pytest.raises((ValueError, AttributeError)):
        case.time = changed.time
    assert subdiffx.load_case(path="mode.toml", overrides={"time.steps": 7}).get("time.steps") == 7


def test_a_case_goes_to_plain_data_and_back(case):
    tables = case.to_dict()
    released = json.loads(pinned.written("run").read_text())["case"]
    released["output"]["directory"] = str(Path("results").absolute())
    for name, table in released.items():
        assert table.items() <= tables[name].items()
    assert subdiffx.Case(**released) == subdiffx.Case.from_dict(tables, base=".") == case
    Path("again.toml").write_text(case.to_toml("."))
    assert subdiffx.load_case("again.toml").to_dict() == tables


def test_solve_gives_a_result_and_writes_nothing(case):
    before = set(Path().iterdir())
    result = subdiffx.solve(case, comm=MPI.COMM_SELF)
    assert set(Path().iterdir()) == before
    assert isinstance(result, subdiffx.Result)
    assert isinstance(result.u, fem.Function)
    assert isinstance(result.series, dict)
    assert all(isinstance(column, np.ndarray) for column in result.series.values())
    assert_is_the_mode(result.series)
    assert middle(result.u) == pytest.approx(result.series["probe_mid"][-1], abs=1e-12)
    keys = {"case", "dofs", "ranks", "engine", "reducible", "basis_size", "timings"}
    keys |= {"ksp_solves", "ksp_iterations", "ksp_method", "ksp_seconds"}
    assert keys <= result.summary.keys()


@pytest.mark.parametrize("engine", pinned.ENGINES)
def test_each_step_stays_valid_while_later_ones_are_taken(case, engine):
    steps = list(subdiffx.steps(case.updated({"solver.engine": engine})))
    assert all(isinstance(step, subdiffx.Step) for step in steps)
    assert [step.n for step in steps] == list(range(41))
    assert [step.t for step in steps] == pytest.approx(np.linspace(0, 1, 41), abs=1e-15)
    series = {name: [step.values[name] for step in steps] for name in steps[0].values}
    assert_is_the_mode(series)
    assert [middle(step.u) for step in steps] == pytest.approx(series["probe_mid"], abs=1e-12)
    assert steps[1].u is steps[1].u


def test_a_step_has_its_flux_and_released_amount_as_soon_as_it_is_yielded():
    rows = [dict(step.values) for step in subdiffx.steps(subdiffx.load_case("wall.toml"))]
    series = {name: [row[name] for row in rows] for name in rows[0]}
    pinned.assert_series(series, pinned.stored("cn-full"))


def test_a_workspace_solves_one_case_after_another():
    workspace = subdiffx.Workspace(comm=MPI.COMM_SELF)
    wall = subdiffx.load_case("wall.toml")
    assert next(workspace.steps(wall)).n == 0  # and left unfinished
    for name in ("cn-reduced", "several-orders-reduced", "flow-full", "order-1-reduced"):
        result = workspace.solve(wall.updated(pinned.SERIES[name][1]))
        pinned.assert_series(result.series, pinned.stored(name))


def test_a_workspace_keeps_its_reduced_basis(case):
    workspace, reduced = subdiffx.Workspace(), case.updated({"solver.engine": "reduced"})
    case = reduced.updated({"equation.initial": "x < 0.5"})
    first, second = (workspace.solve(case).summary["ksp_solves"] for _ in range(2))
    assert second < first


def test_run_reports_progress_and_takes_its_keywords(case):
    calls = []
    result = subdiffx.run(
        case,
        comm=MPI.COMM_SELF,
        resume=False,
        overwrite=True,
        estimate_error=True,
        progress=lambda n, steps: calls.append((n, steps)),
    )
    assert calls == sorted(calls)
    assert calls[-1] == (40, 40)
    assert all(isinstance(n, int) and steps == 40 for n, steps in calls)
    assert isinstance(result, subdiffx.Result)
    assert_is_the_mode(result.series)
    assert result.summary["status"] == "finished"
    assert {"l2", "relative", "order"} <= result.summary["time_error_estimate"].keys()


def test_the_released_script_with_its_own_mesh():
    names = runpy.run_path(str(pinned.FIXTURES / "examples/own_mesh.py"))
    assert isinstance(names["domain"], subdiffx.Domain)
    assert names["domain"].mesh is names["mesh"]
    pinned.assert_series(names["result"].series, pinned.stored("own_mesh"))


def test_tags_without_a_name_go_by_their_number():
    line = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    end = mesh.locate_entities_boundary(line, 0, lambda x: x[0] < 1e-9)
    tags = mesh.meshtags(line, 0, end, np.array([7], dtype=np.int32))
    case = subdiffx.Case(
        equation={"alpha": 0.5},
        boundary={"7": {"inflow": 2}, "default": {"inflow": 0}},
        time={"end": 1, "steps": 4},
    )
    domain = subdiffx.wrap_mesh(mesh=line, cell_tags=None, facet_tags=tags)
    assert subdiffx.solve(case, domain=domain).series["flux_7"][-1] == pytest.approx(-2)


def test_every_entry_point_takes_a_domain(case):
    bare = subdiffx.Case(**{name: t for name, t in case.to_dict().items() if name != "domain"})
    domain = unit_interval()
    assert_is_the_mode(subdiffx.solve(bare, domain=domain).series)
    assert_is_the_mode(subdiffx.run(bare, domain=domain).series)
    assert_is_the_mode(subdiffx.Workspace(domain=domain).solve(bare).series)
    first = next(subdiffx.steps(bare, domain=domain, comm=MPI.COMM_SELF))
    assert first.u.function_space.mesh is domain.mesh
    Path("bare.toml").write_text("[equation]\nalpha = 0.5\n[time]\nend = 1\nsteps = 2\n")
    assert subdiffx.load_case("bare.toml", own_mesh=True).get("time.steps") == 2


def test_fit_gives_the_released_values(case):
    released, lines = json.loads(pinned.written("fit").read_text()), []
    result = subdiffx.fit(
        case,
        "mode.csv",
        ["equation.alpha", "parameters.D"],
        columns={"Signal": "probe_mid"},
        progress=lines.append,
    )
    assert isinstance(result, subdiffx.FitResult)
    assert (result.converged, result.warnings) == (True, ())
    for key, entry in released["parameters"].items():
        # The search stops within 0.01 standard errors of the minimum.
        assert result.values[key] == pytest.approx(entry["value"], abs=0.02 * entry["stderr"])
        assert result.stderr[key] == pytest.approx(entry["stderr"], rel=0.01)
        assert result.case.get(key) == result.values[key]
    assert isinstance(result.solution, subdiffx.Result)
    assert result.solution.summary["engine"] == "reduced"
    assert lines
    assert all(isinstance(line, str) for line in lines)
    assert released.keys() - {"format", "data", "versions"} <= result.summary.keys()
    assert not Path("results").exists()


def test_fit_takes_arrays_and_its_other_keywords(case):
    curve = json.loads(pinned.written("fit").read_text())["curves"]["probe_mid"]
    result = subdiffx.fit(
        case=case,
        data={"t": np.array(curve["t"]), "probe_mid": [np.nan, *curve["data"][1:]]},
        vary="parameters.D",
        bounds={"parameters.D": (None, 0.25)},
        engine="full",
        domain=unit_interval(),
        comm=MPI.COMM_SELF,
    )
    assert result.values == {"parameters.D": pytest.approx(0.25, rel=1e-4)}
    assert result.summary["engine"] == "full"
    assert any("bound" in warning for warning in result.warnings)


def test_each_failure_raises_its_class(case):
    def lose_the_folder(n, steps):
        if n == 0:
            Path("results").rename("moved")
            Path("results").touch()

    for name in ("InputError", "SolverError", "OutputError", "StoppedError"):
        assert issubclass(getattr(subdiffx, name), subdiffx.SubdiffxError)
    assert issubclass(subdiffx.InputError, ValueError)
    assert issubclass(subdiffx.SolverError, RuntimeError)
    with pytest.raises(subdiffx.InputError, match=r"equation\.alpha"):
        case.updated({"equation.alpha": -1})
    with pytest.raises(subdiffx.SolverError):
        subdiffx.solve(case.updated({"equation.reaction": "100 * exp(u)"}))
    with pytest.raises(subdiffx.OutputError):
        subdiffx.run(case, progress=lose_the_folder)


def test_a_signal_stops_run_and_resume_finishes_it(case):
    def stop_at_the_start(n, steps):
        if n == 0:
            signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(subdiffx.StoppedError):
        subdiffx.run(case, progress=stop_at_the_start)
    stopped = json.loads(Path("results/summary.json").read_text())
    assert stopped["status"] == "interrupted"
    assert "SIGUSR1" in stopped["message"]
    result = subdiffx.run(case, resume=True)
    assert result.summary["resumed_at"] == stopped["steps_done"]
    assert_is_the_mode(result.series)


def test_notes_go_to_the_logger_subdiffx(case, caplog):
    with caplog.at_level(logging.INFO, logger="subdiffx"):
        subdiffx.run(case, resume=True)
    assert any(r.name == "subdiffx" and "no checkpoint" in r.message for r in caplog.records)
