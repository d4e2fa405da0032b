import re
from pathlib import Path

import pytest

import launch
import subdiffx
from runs import contents, series, summary
from subdiffx.cli import progress
from subdiffx.cli.run import _reduction_would_pay
from subdiffx.runtime.bundled import example_names


def test_run_applies_its_options_and_says_where_the_results_are(command):
    printed = command(
        *("run", "case.toml", "-o", "my results", "--engine", "Reduced", "--estimate-error"),
        *("--set", "time.scheme=bdf2", "--set", "output.plots=true"),
    )
    folder = Path("my results")
    report = summary(folder)
    assert (report["engine"], report["case"]["time"]["scheme"]) == ("reduced", "bdf2")
    # The initial value has a jump, which bdf2 takes a few steps to follow.
    assert [line[:35] for line in printed.err.splitlines()] == [
        "warning: The first rows are far off"
    ]
    assert not re.search("[\r\x1b]", printed.out)
    for words in (
        "step 60/60 (100%)\n",
        "49 unknowns, 60 steps",
        f"l2_norm = {series(folder)['l2_norm'][-1]:.6g}",
        f"time error at the end: {report['time_error_estimate']['l2']:.2e}",
        "Results are in my results\n",
        *("solution.xdmf", "series.csv", "overview.png", "summary.json"),
    ):
        assert words in printed.out


def test_the_script_solves_the_demo_where_the_user_is():
    brief = ("--set", "time.steps=2", "--set", "output.plots=false", "--set=domain.mesh_size=0.2")
    done = launch.python(
        launch.ROOT / "scripts/run.py", *brief, "--set", 'output.directory = "out"', ranks=2
    )
    assert done.stdout.count("Results are in out\n") == 1
    assert summary(Path("out"))["ranks"] == 2


def test_help_and_typos_load_no_dolfinx():
    statuses, loaded = launch.script("""
        import json, sys
        from subdiffx.cli import main
        lines = ["--help", "--version", "run -h", "rnu", "run case.toml --set time.step=1"]
        statuses = [main(line.split()) for line in lines]
        heavy = {"dolfinx", "petsc4py", "scipy", "matplotlib", "h5py", "gmsh"} & set(sys.modules)
        print(json.dumps([statuses, sorted(heavy)]))
    """)
    assert (statuses, loaded) == ([0, 0, 0, 2, 2], [])


def test_version(command):
    assert command("--version").out == f"subdiffx {subdiffx.__version__}\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run missing.toml", "missing.toml"),
        ("run case.toml --set steps", "KEY=VALUE"),
        ("run case.toml --set time.step=3", "did you mean 'steps'"),
        ("run case.toml --set time.steps=1e12", "time.steps"),
        ("run case.toml --set domain.cells=3000000", "GB"),
        ("run case.toml -o case.toml/out", "is a file"),
        ("check case.toml --set equation.diffusivity=x-0.5", "equation.diffusivity"),
        ("check case.toml --set solver.petsc.pc_type=nonsense", "solver.petsc"),
        ("new case.toml", "exists already"),
        ("new other.toml --example dmeo", "'demo'"),
        ("new case.toml/other.toml", "cannot write"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, tmp_path, line, words):
    before = contents(tmp_path)
    [message] = command(*line.split(), status=2).err.splitlines()
    assert message.startswith("error: ")
    assert words in message
    assert contents(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_check_shows_what_each_part_gets_and_writes_nothing(command, tmp_path):
    region = ("--set", "regions.wall={where = 'x > 0.5', diffusivity = 0.1}")
    printed = command("check", "case.toml", *region, "--set", "solver.memory_gb=3").out
    lines = dict(re.split(r"  +", line, maxsplit=1) for line in printed.splitlines()[:-1])
    assert lines["mesh"] == "72 triangle cells, 49 vertices"
    assert lines["bounding box"] == "[0, 1] x [0, 1]"
    assert lines["region wall"].startswith("36 cells: diffusivity = 0.1")
    assert lines["boundary xmin"] == "6 faces: value = t"
    assert lines["boundary default"] == "12 faces: inflow = 0.1"
    assert lines["memory"].endswith("of 3.0 GB")
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


@pytest.mark.parametrize("name", example_names())
def test_new_writes_an_example_with_all_that_it_needs(command, tmp_path, name):
    for file in ("first.toml", "second.toml"):
        command("new", tmp_path / "a b" / file, "--example", name)
        mesh = subdiffx.load_case(tmp_path / "a b" / file).domain.file
        assert mesh is None or (mesh.is_file() and mesh.parent == tmp_path / "a b")


def test_new_writes_a_case_whose_steps_are_chosen(command):
    command("new", "mine.toml")
    assert subdiffx.load_case("mine.toml").time.tolerance == 1e-5
    assert subdiffx.load_case("mine.toml", {"time.steps": 10}).time.scheme == "cn"


def test_new_never_replaces_an_edited_geometry(command):
    Path("chambers.geo").write_text("mine")
    assert "chambers.geo" in command("new", "demo.toml", status=2).err
    assert Path("chambers.geo").read_text() == "mine"
    assert not Path("demo.toml").exists()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_tells_the_time_left(monkeypatch, capsys, terminal):
    monkeypatch.setattr(progress, "reaches_terminal", lambda _: terminal)
    show = progress.ProgressBar()
    for n in range(1001):
        monkeypatch.setattr(progress.time, "monotonic", lambda n=n: n / 4)
        show(n, 1000)
    printed = capsys.readouterr().out
    assert "step 500/1000 (50%), 2 min 5 s left" in printed
    assert (printed.count("\n"), printed.count("\r")) == ((1, 1001) if terminal else (11, 0))


def test_the_reduced_engine_is_suggested_only_where_it_would_pay(command):
    assert "reduced" not in command("run", "case.toml").out
    long = {"dofs": 250_000, "steps_done": 1000, "ksp_solves": 9, "ksp_seconds": 2.0}
    report = summary(Path("results")) | long | {"timings": {"stepping": 10.0}}
    assert _reduction_would_pay(report, 12.0)
    for change in ({"reducible": False}, {"ksp_solves": 900}, {"ksp_seconds": 8.0}):
        assert not _reduction_would_pay(report | change, 12.0)
