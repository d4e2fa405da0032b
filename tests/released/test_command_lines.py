"""Command lines written for 0.1.0: every command and flag, with its effect and exit status."""

import json
import shlex
from pathlib import Path

import pytest

import launch
import subdiffx
from released import pinned
from subdiffx.cli import main

pytestmark = pytest.mark.usefixtures("among_cases")

FIT = pinned.COMMANDS["fit"][0]


@pytest.fixture
def command(capsys):
    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr()
        return capsys.readouterr().out

    return run


def read(path):
    return json.loads(Path(path).read_text())


def files(folder):
    return {path.name for path in Path(folder).iterdir()}


def assert_same_table(found, expected, number):
    """The errors are differences of solutions of size 1 or less, which are pinned to 1e-9."""
    found, expected = pinned.read_rows(found), pinned.read_rows(expected)
    assert len(found) == len(expected)
    for row, stored in zip(found, expected, strict=True):
        assert [name for name in row if name in stored] == list(stored)
        assert float(row[number]) == pytest.approx(float(stored[number]), rel=0, abs=1e-9)
        for name in stored.keys() & {"h", "rate"}:
            assert float(row[name] or 0) == pytest.approx(float(stored[name] or 0), rel=1e-4)
        for name in stored.keys() - {number, "h", "rate", "note"}:
            assert row[name] == stored[name]


@pytest.mark.parametrize("name", ["", "run", "new", "check", "study", "reproduce", "fit"])
def test_help_and_version(command, name):
    assert f"usage: subdiffx {name}" in command(f"{name} --help")
    assert command(f"{name} --version") == f"subdiffx {subdiffx.__version__}\n"


def test_run_writes_its_files_and_the_keys_of_the_summary(command):
    command(pinned.COMMANDS["run"][0])
    assert files("results") >= {"solution.xdmf", "snapshots", "series.csv", "checkpoints"}
    assert "overview.png" not in files("results")
    pinned.assert_series(pinned.read_series(Path("results")), pinned.stored("separable-exact-full"))
    found, released = read("results/summary.json"), read(pinned.written("run"))
    pinned.assert_has_keys(found, released)
    for key in ("status", "steps_done", "resumed_at", "dofs", "ranks", "engine", "reducible"):
        assert found[key] == released[key]
    for key, value in released["time_error_estimate"].items():
        assert found["time_error_estimate"][key] == pytest.approx(value, rel=1e-4)


def test_run_takes_overrides_and_resumes(command):
    line = "run wall.toml --set time.scheme=bdf2 --engine reduced"
    command(f"{line} -o out --set time.end=0.3 --set time.steps=30 --set output.snapshots=0")
    assert "solution.xdmf" not in files("out")
    command(f"{line} --output out --resume --set output.plots=true")
    summary = read("out/summary.json")
    assert (summary["resumed_at"], summary["engine"]) == (30, "reduced")
    assert isinstance(summary["basis_size"], int)
    assert "plots" in summary["timings"]
    assert "overview.png" in files("out")
    pinned.assert_series(pinned.read_series(Path("out")), pinned.stored("bdf2-reduced"))
    command("run wall.toml -o out --resume", status=2)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("run mode.toml", "series.csv"),
        ("study mode.toml", "errors.csv"),
        (FIT, "fit.json"),
        (pinned.COMMANDS["reproduce"][0], "reproduce.csv"),
    ],
    ids=["run", "study", "fit", "reproduce"],
)
def test_earlier_results_move_aside_unless_overwritten(capsys, line, file):
    earlier = Path("out", file)
    main([*line.split(), "-o", "out"])
    for flags, aside in ((["--overwrite", "-o", "out"], []), (["--output", "out"], ["earlier"])):
        if aside:
            earlier.write_text("earlier")
        main([*line.split(), *flags])
        assert earlier.read_text() != "earlier"
        assert [path.read_text() for path in Path("out").glob(f"previous-*/{file}")] == aside


def test_the_script_runs_the_demo_on_two_ranks():
    line = "--set domain.mesh_size=0.2 --set time.steps=4 --set output.plots=false"
    launch.python(launch.ROOT / "scripts/run.py", *line.split(), ranks=2)
    summary = read("results/summary.json")
    assert (summary["status"], summary["ranks"], summary["steps_done"]) == ("finished", 2, 4)
    assert "solution.xdmf" in files("results")


def test_the_module_is_the_command():
    assert "error" in launch.subdiffx("run", "missing.toml", status=2).stderr


def test_new_writes_each_example_and_replaces_nothing(command):
    command("new first.toml")
    assert "chambers.geo" in files(".")
    command("new first.toml", status=2)
    for name in pinned.EXAMPLES:
        Path(name).mkdir()
        command(f"new {name}/case.toml --example {name}")
        assert subdiffx.load_case(f"{name}/case.toml").get("time.end") > 0
    assert files("photobleaching") >= {"cell.geo", "photobleaching.csv"}


def test_check_describes_a_case_and_writes_nothing(command):
    before = files(".")
    shown = command("check wall.toml --set 'domain.cells=[8, 3]' --engine reduced")
    for words in ("119 at degree 2", "region lining", "boundary xmax", "released_xmin", "is valid"):
        assert words in shown
    assert files(".") == before


@pytest.mark.parametrize("name", ["study", "study-time", "study-space"])
def test_study_gives_the_released_errors(command, name):
    plots = name == "study"
    command(f"{pinned.COMMANDS[name][0]} --set output.plots={json.dumps(plots)}")
    assert_same_table(Path("results/errors.csv"), pinned.written(name), "error")
    assert ("errors.png" in files("results")) == plots


def test_reproduce_gives_the_released_errors(command):
    command(pinned.COMMANDS["reproduce"][0], status=1)  # so coarse a mesh misses the table
    assert_same_table(Path("results/reproduce.csv"), pinned.written("reproduce"), "computed")


def test_reproduce_draws_the_figure(command):
    command("reproduce figure --cells 2")
    assert "reproduce.png" in files("results")
    assert "reproduce.csv" not in files("results")


def test_fit_writes_its_files_and_the_keys_of_its_summary(command):
    command(f"{FIT} --set output.plots=true")
    assert files("results") >= {"fit.json", "fit.png", "fitted.toml"}
    found, released = read("results/fit.json"), read(pinned.written("fit"))
    pinned.assert_has_keys(found, released)
    for key in ("converged", "degrees_of_freedom", "time_unit", "ignored_columns", "engine"):
        assert found[key] == released[key]
    fitted = subdiffx.load_case("results/fitted.toml")
    for key, entry in released["parameters"].items():
        again, slack = found["parameters"][key], 0.05 * entry["stderr"]
        assert again["interval"] == pytest.approx(entry["interval"], abs=slack)
        assert (again["start"], again["bounds"]) == (entry["start"], entry["bounds"])
        assert fitted.get(key) == again["value"] == pytest.approx(entry["value"], abs=slack)


def test_the_case_in_a_stored_fit_gives_its_model_curve():
    released = read(pinned.written("fit"))
    series = subdiffx.solve(subdiffx.Case(**released["case"])).series
    model = released["curves"]["probe_mid"]["model"]
    assert series["probe_mid"][8::2] == pytest.approx(model, rel=0, abs=1e-9)


def test_fit_takes_bounds_an_engine_and_repeated_flags(command):
    command(
        "fit mode.toml mode.csv --vary equation.alpha --vary parameters.D --engine full"
        " --bounds parameters.D=:0.25 --bounds equation.alpha=0.1:0.9"
        " --column Signal=probe_mid --column 'Time (s)=t'"
    )
    found = read("results/fit.json")
    assert found["engine"] == "full"
    assert found["parameters"]["parameters.D"]["on_bound"]
    assert found["parameters"]["equation.alpha"]["bounds"] == [0.1, 0.9]


@pytest.mark.parametrize(
    "line",
    [
        "",
        "run mode.toml --no-such-flag",
        "run mode.toml --set equation.alpha=-1",
        "run mode.toml -o mode.csv/results",
        "new case.toml --example missing",
        "check mode.toml --set time.stepz=1",
        "study mode.toml --steps 10,20 --reference 5",
        "reproduce 99",
        "fit mode.toml missing.csv --vary parameters.D",
    ],
)
def test_bad_input_has_status_2(command, line):
    command(line, status=2)


def test_a_failed_run_says_why_in_its_summary(command):
    command("run mode.toml --set 'equation.reaction=100 * exp(u)'", status=1)
    summary = read("results/summary.json")
    assert summary["status"] == "failed"
    assert summary["message"]
