"""Runs that 0.1.0 wrote on two ranks, in format 1, go on with other numbers of ranks."""

import json
import shutil
import xml.etree.ElementTree as ElementTree
import zlib

import h5py
import numpy as np
import pytest

import launch
import subdiffx
from released import pinned

_GO_ON = """
import json, sys, subdiffx

wall, jobs = sys.argv[1], json.loads(sys.argv[2])
for changes in jobs:
    subdiffx.run(subdiffx.load_case(wall, changes), resume=True)
"""


# Three ranks are slow on two cores, so they take only four of the runs.
_KILLED = [*((1, name) for name in pinned.RUNS), (3, "cn-full"), (3, "bdf2-reduced")]
_LONGER = [*((1, name) for name in pinned.RUNS), (3, "cn-reduced"), (3, "several-orders")]


@pytest.fixture(scope="module")
def continued(tmp_path_factory):
    """Copies of the stored runs that went on, as if killed before the last checkpoint or longer."""
    root, jobs = tmp_path_factory.mktemp("continued"), {1: [], 3: []}
    for kind, runs, changes in (("killed", _KILLED, {}), ("longer", _LONGER, pinned.LONGER)):
        for ranks, name in runs:
            folder = root / f"{kind}-{ranks}-{name}"
            shutil.copytree(pinned.FIXTURES / "runs" / name, folder)
            if kind == "killed":
                (folder / "checkpoints/000002.json").unlink()
            jobs[ranks].append(pinned.RUNS[name] | changes | {"output.directory": str(folder)})
    for changes in jobs[1]:
        subdiffx.run(pinned.load("cases/wall.toml", changes), resume=True)
    launch.python("-c", _GO_ON, pinned.FIXTURES / "cases/wall.toml", json.dumps(jobs[3]), ranks=3)
    return root


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def fields(folder):
    """Each snapshot's values by its time, in the order of the nodes' positions."""

    def read(item):
        file, dataset = item.text.strip().split(":")
        with h5py.File(folder / file) as opened:
            return opened[dataset][()]

    found = {}
    for grid in ElementTree.parse(folder / "solution.xdmf").findall(".//Grid[Time]"):
        order = np.lexsort(read(grid.find("Geometry/DataItem")).round(9).T)
        time = round(float(grid.find("Time").get("Value")), 9)
        assert time not in found
        found[time] = read(grid.find("Attribute[@Name='u']/DataItem"))[order]
    return found


def assert_same_fields(found, expected):
    for time, values in expected.items():
        np.testing.assert_allclose(found[time], values, rtol=0, atol=1e-9 * np.abs(values).max())


def assert_whole_series(folder, stored):
    series = pinned.read_series(stored)
    rows = list(range(len(series["t"])))
    pinned.assert_series(pinned.read_series(folder), {"rows": rows, "series": series})


@pytest.mark.parametrize(("ranks", "name"), _KILLED)
def test_a_killed_run_resumes(continued, ranks, name):
    folder, stored = continued / f"killed-{ranks}-{name}", pinned.FIXTURES / "runs" / name
    report = summary(folder)
    assert (report["status"], report["ranks"]) == ("finished", ranks)
    assert report["resumed_at"] == pinned.RUNS[name]["output.checkpoint_steps"]
    pinned.assert_has_keys(report, summary(stored))
    assert_whole_series(folder, stored)
    assert list(fields(folder)) == [0, report["case"]["time"]["end"]]
    assert_same_fields(fields(folder), fields(stored))


@pytest.mark.parametrize(("ranks", "name"), _LONGER)
def test_a_finished_run_is_extended(continued, ranks, name):
    folder, stored = continued / f"longer-{ranks}-{name}", pinned.FIXTURES / "runs" / name
    assert summary(folder)["resumed_at"] == summary(stored)["steps_done"]
    assert summary(folder)["steps_done"] == 90
    pinned.assert_series(pinned.read_series(folder), pinned.stored(f"longer-{name}"))
    assert list(fields(folder)) == [*fields(stored), 0.9]
    assert_same_fields(fields(folder), fields(stored))


def resume(name, folder, changes=None):
    changes = pinned.RUNS[name] | {"output.directory": folder} | (changes or {})
    return subdiffx.run(pinned.load("cases/wall.toml", changes), resume=True)


@pytest.mark.parametrize(("name", "engine"), [("cn-full", "reduced"), ("cn-reduced", "full")])
def test_the_other_engine_extends_a_run(tmp_path, name, engine):
    folder = shutil.copytree(pinned.FIXTURES / "runs" / name, tmp_path / name)
    result = resume(name, folder, pinned.LONGER | {"solver.engine": engine})
    assert result.summary["resumed_at"] == 60
    pinned.assert_series(result.series, pinned.stored(f"longer-{name}"))


def test_a_finished_run_takes_no_step_and_another_case_is_refused(tmp_path):
    stored = pinned.FIXTURES / "runs/cn-full"
    folder = shutil.copytree(stored, tmp_path / "copy")
    with pytest.raises(subdiffx.InputError, match=r"parameters\.D"):
        resume("cn-full", folder, {"parameters.D": 1})
    assert resume("cn-full", folder).summary["resumed_at"] == 60
    assert_whole_series(folder, stored)


def test_a_key_that_a_stored_case_lacks_counts_as_its_default(tmp_path):
    folder = shutil.copytree(pinned.FIXTURES / "runs/cn-full", tmp_path / "copy")
    path = folder / "checkpoints/000002.json"
    manifest = json.loads(path.read_text())
    case = manifest["content"]["meta"]["case"]
    del case["equation"]["projection"], case["solver"]
    manifest["crc32"] = zlib.crc32(json.dumps(manifest["content"]).encode())
    path.write_text(json.dumps(manifest))
    with pytest.raises(subdiffx.InputError, match=r"equation\.projection"):
        resume("cn-full", folder, {"equation.projection": "interpolate"})
    assert resume("cn-full", folder).summary["resumed_at"] == 60


def test_a_run_that_a_signal_stopped_resumes(tmp_path):
    folder = shutil.copytree(launch.ROOT / "tests/fixtures/format-1", tmp_path / "copy")
    case = subdiffx.load_case(folder / "case.toml", {"output.directory": "stopped"})
    assert subdiffx.run(case, resume=True).summary["resumed_at"] == 21
    found = pinned.read_series(folder / "stopped")
    for name, column in subdiffx.solve(case).series.items():
        # This case has the default solver.tolerance, for which resuming is good to 1e-8.
        np.testing.assert_allclose(found[name], column, rtol=0, atol=1e-8, err_msg=name)
