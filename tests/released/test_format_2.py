"""Runs that were stopped on two ranks, with checkpoints of format 2, go on with one."""

import json
import shutil

import numpy as np
import pytest

import launch
import modal
import runs
import subdiffx
from modal import Factor

STORED = launch.ROOT / "tests/fixtures/format-2"
PROBLEM = modal.Problem(
    1.0,
    [0.1, 0.2525, 0.5, 1.0],
    (0.7,),
    cells=8,
    source=(3.0, 0.25, 0.75),
    source_factor=Factor("pulse", 0.2, 0.3),
    ends=(("value", 1.0, Factor("decay", 0.4)), ("ambient", 0.5, Factor())),
)


def resumed(tmp_path, name, changes):
    folder = shutil.copytree(STORED, tmp_path / "copy")
    assert json.loads((folder / name / "checkpoints/000001.json").read_text())["format"] == 2
    case = subdiffx.load_case(folder / "case.toml", {"output.directory": name} | changes)
    result = subdiffx.run(case, resume=True)
    assert result.summary["resumed_at"] == runs.summary(STORED / name)["steps_done"]
    assert [t for t, *_ in runs.snapshots(folder / name)] == [0.1, 1]
    return case, result.series


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_chosen_steps_go_on_within_their_tolerance(tmp_path, engine):
    _, series = resumed(tmp_path, "chosen", {"solver.engine": engine})
    assert max(column.max() for column in modal.errors(PROBLEM, series).values()) <= 1e-4


def test_equal_steps_go_on_with_a_row_inside_the_next_step(tmp_path):
    case, series = resumed(tmp_path, "equal", {"time.tolerance": None, "time.steps": 200})
    for name, column in subdiffx.solve(case).series.items():
        np.testing.assert_allclose(series[name], column, rtol=0, atol=1e-8, err_msg=name)
