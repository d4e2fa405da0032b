"""Real signals and kills, sent to real processes."""

import os
import pty
import random
import signal
import time
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import launch
import runs
import subdiffx
from runs import rows_in, started, summary, wait_for

OUT = Path("results")
LONG = ("--set=time.end=1e3", "--set=time.steps=1e5")


class _EnoughError(Exception):
    pass


def assert_goes_on_from(step):
    """Resume for a moment, and compare the series with that of an uninterrupted solve."""

    def stop_soon(n, _):
        if n > step:
            raise _EnoughError

    case = subdiffx.load_case("case.toml", {"time.end": 1e3, "time.steps": 1e5})
    with pytest.raises(_EnoughError):
        subdiffx.run(case, resume=True, progress=stop_soon)
    assert summary(OUT)["resumed_at"] == step
    rows = np.array(runs.series(OUT).tolist())
    pairs = zip(rows, subdiffx.steps(case), strict=False)
    expected = np.array([list(state.values.values()) for _, state in pairs])
    assert (abs(rows - expected).max(axis=0) <= 1e-8 * abs(expected).max(axis=0)).all()


@pytest.mark.parametrize(
    ("name", "ranks"), [("SIGINT", 1), ("SIGINT", 2), ("SIGTERM", 2), ("SIGUSR1", 2)]
)
def test_a_signal_stops_the_run_with_a_checkpoint(name, ranks, monkeypatch):
    if ranks > 1 and name != "SIGUSR1" and MPI.get_vendor()[0] == "Open MPI":
        pytest.skip("Open MPI's mpirun kills its ranks within a second of this signal")
    monkeypatch.setattr("subdiffx.running.recording._FLUSH_SECONDS", 0.0)
    with started("run", "case.toml", *LONG, ranks=ranks, process_group=0) as process:
        wait_for(lambda: rows_in(OUT), process)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
        _, errors = process.communicate(timeout=200)
    report = summary(OUT)
    assert (process.returncode, report["status"]) == (1, "interrupted")
    assert errors.count(f"stopped by {name} after step {report['steps_done']} ") == 1
    assert "Traceback" not in errors
    assert_goes_on_from(report["steps_done"])


def test_after_kill_9_the_files_open_and_the_run_resumes(command):
    from xdmf_reading import read_snapshots

    # A snapshot and a checkpoint at every step, so that kills land in the middle of writing.
    flags = ["--set", "output = { snapshots = 60, checkpoint_steps = 1, plots = false }"]
    command("run", "case.toml", *flags, "-o", "whole")
    expected = runs.snapshots(Path("whole"))
    chance = random.Random(6)
    for ranks in (1, 2, 1):
        target = rows_in(OUT) + chance.randrange(3, 8)
        with started("run", "case.toml", *flags, "--resume", ranks=ranks) as process:
            wait_for(lambda target=target: rows_in(OUT) >= target, process)
            time.sleep(chance.uniform(0, 0.01))
        found = read_snapshots(OUT / "solution.xdmf")
        assert len(found) >= rows_in(OUT)
        for snapshot, (t, _, u) in zip(found, expected, strict=False):
            assert snapshot.t == t
            assert np.sort(snapshot.u) == pytest.approx(np.sort(u), abs=1e-8)
    command("run", "case.toml", *flags, "--resume")
    assert summary(OUT)["resumed_at"] >= target - 2
    runs.assert_same_results(OUT, Path("whole"))


def test_a_run_outlives_its_reader_and_keeps_a_second_run_out(command):
    with started("run", "case.toml", *LONG) as process:
        process.stdout.close()
        process.stderr.close()
        wait_for(lambda: rows_in(OUT) > 1, process)
        for flag in ("--overwrite", "--resume"):
            refusal = command("run", "case.toml", flag, status=2).err
            assert f"in use by another run (process {process.pid} " in refusal
        before = rows_in(OUT)
        wait_for(lambda: rows_in(OUT) > before, process)
        assert summary(OUT)["status"] == "running"
        process.terminate()
        assert process.wait(200) == 1
    assert summary(OUT)["status"] == "interrupted"


def test_a_terminal_behind_mpirun_gets_a_bar(monkeypatch):
    monkeypatch.setitem(launch.ENVIRONMENT, "TERM", "xterm")
    ours, theirs = pty.openpty()
    with started("run", "case.toml", ranks=2, stdout=theirs) as process:
        os.close(theirs)
        assert process.wait(200) == 0
    shown = b""
    with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    assert shown.count(b"\r\x1b[K[" + b"#" * 30 + b"] step 60/60 (100%)") == 1
