"""Failures of one rank, of the launcher and of the compiler, in real processes."""

import fcntl
import os
import signal
from pathlib import Path

from mpi4py import MPI

import pytest

import launch
from runs import summary
from subdiffx.fem import compilation

FAIL_ON_ONE_RANK = """
import importlib, sys
from mpi4py import MPI
import subdiffx
from subdiffx.cli import main
from subdiffx.running.schedule import Snapshots

importlib.import_module("subdiffx.cli.main")._WAIT_FOR_OTHERS = 0.1
rank, error = int(sys.argv[1]), eval(sys.argv[2])
visit = Snapshots.visit

def fail(self, stepper):
    if stepper.steps == 5 and MPI.COMM_WORLD.rank == rank:
        raise error
    visit(self, stepper)

Snapshots.visit = fail
sys.exit(main(["run", "case.toml"]))
"""


@pytest.mark.parametrize(
    ("rank", "error", "status", "words"),
    [
        (1, "KeyError('a fault')", 1, "KeyError: 'a fault'"),
        (0, "MemoryError()", 1, "error: out of memory"),
        (1, "subdiffx.InputError('bad here')", 2, "bad here"),
    ],
)
def test_an_error_on_one_rank_ends_all(rank, error, status, words):
    done = launch.python("-c", FAIL_ON_ONE_RANK, rank, error, ranks=2, status=status)
    assert done.stderr.count(words) == done.stderr.count(f"(on rank {rank})") == 1
    assert ("Traceback" in done.stderr) == error.startswith("KeyError")
    assert summary(Path("results"))["status"] != "finished"


def test_data_that_go_bad_on_one_rank_get_one_message():
    source = "equation.source=sqrt(0.3 - t * x * y * (x + y > 1.8))"
    done = launch.subdiffx("run", "case.toml", "--set", source, ranks=2, status=2)
    step = summary(Path("results"))["steps_done"] + 1
    assert done.stderr.count("error: ") == 1
    assert f"error: step {step}: equation.source must be finite" in done.stderr


def test_petsc_options_from_the_environment_reach_the_solver():
    options = {"PETSC_OPTIONS": "-ksp_type richardson -pc_type none"}
    done = launch.subdiffx("run", "case.toml", env=options, status=1)
    [message] = done.stderr.splitlines()
    assert message.startswith("error: step 1 ")
    assert "richardson + none" in message
    assert "PETSC_OPTIONS" in message


def test_the_wrong_mpirun_is_explained_before_anything_is_written():
    foreign = "MPI_LOCALRANKID" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_RANK"
    done = launch.subdiffx("run", "case.toml", env={foreign: "0"}, status=2)
    assert f"Use {launch.MPIRUN}" in done.stderr
    assert not Path("results").exists()


def test_no_compiler_then_a_killed_one_in_a_home_that_cannot_be_written(tmp_path, monkeypatch):
    for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
        monkeypatch.delitem(launch.ENVIRONMENT, name, raising=False)
    # Below a file, not even root can write.
    homeless = {"HOME": str(tmp_path / "case.toml" / "home"), "TMPDIR": str(tmp_path)}
    small = ("--set=domain={shape='interval', cells=4}", "--set=boundary={}", "--set=equation={}")
    small += ("--set=equation.alpha=0.5", "--set=output={}")

    def run(environment, status):
        return launch.subdiffx(
            "run", "case.toml", *small, env=homeless | environment, status=status
        )

    [message] = run({"CC": str(tmp_path / "no-cc")}, 1).stderr.splitlines()
    assert "needs a C compiler" in message
    assert not Path("results").exists()

    killer = tmp_path / "cc"
    killer.write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    run({"CC": str(killer)}, -signal.SIGKILL)
    cache = tmp_path / f"subdiffx-forms-{os.getuid()}"
    assert list(cache.glob("*.c"))
    assert not list(cache.glob("*.cached"))

    assert run({}, 0).stderr == ""
    assert Path("results/overview.png").exists()


def test_a_live_compile_is_waited_for_and_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compilation, "_SILENT_RETRIES", 1)
    for name in ("libffcx_a.c", "libffcx_a.c.cached", "libffcx_gone.c", "libffcx_gone.c.cached"):
        (tmp_path / name).touch()
    other = (tmp_path / "lock").open("w")
    fcntl.flock(other, fcntl.LOCK_EX)

    def finish_compiling(_, message):
        assert "Waiting for another run" in message
        (tmp_path / "libffcx_a.abi3.so").touch()
        other.close()

    monkeypatch.setattr(compilation, "note", finish_compiling)
    with compilation.compiling(MPI.COMM_SELF):
        left = sorted(path.name for path in tmp_path.glob("libffcx*"))
    assert left == ["libffcx_a.abi3.so", "libffcx_a.c", "libffcx_a.c.cached"]
