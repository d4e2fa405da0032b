"""Small cases, ways to stop their runs, and a comparison of output folders."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np
import psutil
import pytest

import launch
import subdiffx

CASE = """
[domain]
shape = "rectangle"
cells = 6

[equation]
alpha = 0.6
initial = "x <= 0.5"
source = "(1 + t) * y"

[boundary.xmin]
value = "t"
[boundary.xmax]
transfer = 2
ambient = 0.3
[boundary.default]
inflow = 0.1

[time]
end = 0.6
steps = 60

[output]
times = [0, 0.004, 0.01, 0.015, 0.2, 0.205, 0.211, 0.215, 0.6]
plots = false
probes = { centre = [0.5, 0.5] }
"""


def write_case(folder):
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def run_until(step, case, number=signal.SIGUSR1):
    """Run `case` in this process, with a real signal to its last rank at `step`."""
    from mpi4py import MPI

    from subdiffx.running import schedule, signals

    visit = schedule.Snapshots.visit

    def visit_and_signal(self, stepper):
        visit(self, stepper)
        if stepper.steps == step and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            signal.raise_signal(number)

    with (
        mock.patch.object(schedule.Snapshots, "visit", visit_and_signal),
        mock.patch.object(signals, "_LONGEST_STRIDE", 1),
        pytest.raises(subdiffx.StoppedError, match=f"{number.name} after step {step} (of|at t)"),
    ):
        subdiffx.run(case)


@contextmanager
def started(*arguments, ranks=1, **options):
    """A subdiffx command in the background, which does not outlive the block."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = launch.command("-m", "subdiffx", *arguments, ranks=ranks)
    with subprocess.Popen(command, env=launch.ENVIRONMENT, text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    """SIGKILL to a process and to all that it started."""
    if process.poll() is None:
        family = psutil.Process(process.pid).children(recursive=True)
        for pid in [*(child.pid for child in reversed(family)), process.pid]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        process.wait()
        wait_for(lambda: not any(map(_is_alive, family)))


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    return False


def wait_for(condition, process=None):
    deadline = time.monotonic() + 200
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def series(folder):
    return np.genfromtxt(folder / "series.csv", delimiter=",", names=True, ndmin=1)


def rows_in(folder):
    with suppress(FileNotFoundError):
        return (folder / "series.csv").read_bytes().count(b"\n") - 1
    return 0


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("[!.]*") if p.is_file()}


def snapshots(folder):
    """(t, points, u) for each snapshot, with the nodes sorted by position."""

    def read(item):
        name, dataset = item.text.strip().split(":")
        with h5py.File(folder / name) as file:
            return file[dataset][()]

    found = []
    for grid in ElementTree.parse(folder / "solution.xdmf").iterfind("Domain/Grid/Grid"):
        points = read(grid.find("Geometry/DataItem"))
        order = np.lexsort(np.round(points + 0.1234567890123, 9).T)
        u = read(grid.find("Attribute[@Name='u']/DataItem"))
        found.append((float(grid.find("Time").get("Value")), points[order], u[order]))
    return found


def assert_same_results(folder, reference):
    """The same rows and snapshots, to 1e-8 of each column's or field's largest value."""
    assert summary(folder)["status"] == "finished"
    ours, theirs = series(folder), series(reference)
    assert (ours.dtype.names, ours.shape) == (theirs.dtype.names, theirs.shape)
    for name in theirs.dtype.names:
        assert abs(ours[name] - theirs[name]).max() <= 1e-8 * abs(theirs[name]).max(), name
    for (t, points, u), expected in zip(snapshots(folder), snapshots(reference), strict=True):
        assert t == expected[0]
        assert abs(points - expected[1]).max() <= 1e-12
        assert abs(u - expected[2]).max() <= 1e-8 * abs(expected[2]).max(), t
