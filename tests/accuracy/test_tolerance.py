"""`domain.tolerance` and `max_unknowns`."""

import numpy as np
import pytest

import launch
import runs
import subdiffx
from layered import Stack
from xdmf_reading import read_snapshots

SEALED, SINK, FULL = {"inflow": 0}, {"value": 0}, {"value": 1}
RELEASE, THROUGH = {"xmin": SEALED, "xmax": SINK}, {"xmin": FULL, "xmax": SINK}
WRONG_ON_64_CELLS = {
    "membrane": (Stack(0.7, [0.0, 0.505, 0.525, 1.0], [1, 1e-8, 1], [0, 0, 0], THROUGH), 1e8),
    "coating": (Stack(0.7, [0.0, 0.99, 1.0], [1, 1e-3], [1, 0], RELEASE), 30),
    "layer": (Stack(0.5, [0.0, 1e-3], [1e-14], [1], RELEASE), 86400),
    "skin": (Stack(0.5, [0.0, 1.0], [1e-14], [1], RELEASE), 1),
    "reaction": (Stack(0.5, [0.0, 1.0], [1], [0], THROUGH | {"xmax": SEALED}, decay=1e6), 1),
}
STRIP = """
[domain]
shape = "rectangle"
bounds = [[0, 1], [0, 0.1]]
cells = [7, 1]
tolerance = 3e-3
[equation]
alpha = 0.6
initial = 1
[regions.coat]
where = "x > 0.9"
diffusivity = 0.01
[boundary.xmax]
value = 0
[boundary.default]
inflow = 0
[time]
end = 0.5
steps = 60
[output]
rows = [0.25, 0.5]
snapshots = 1
plots = false
"""


@pytest.fixture
def strip(tmp_path):
    (tmp_path / "case.toml").write_text(STRIP)
    return subdiffx.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize("name", WRONG_ON_64_CELLS)
def test_a_tolerance_mends_a_mesh_that_is_too_coarse(name):
    stack, end = WRONG_ON_64_CELLS[name]
    result = subdiffx.solve(stack.case({"end": end, "steps": 100}, [end], cells=64, tolerance=1e-3))
    assert stack.worst(result.series) < 1e-3
    assert result.summary["warnings"] == []


def test_the_ringing_of_the_first_equal_steps_does_not_drive_the_refining(tmp_path):
    stack, end = WRONG_ON_64_CELLS["membrane"]
    case = stack.case({"end": end, "steps": 100}, [end], cells=64, tolerance=1e-3)
    case = case.updated(
        {"output.rows": None, "output.directory": tmp_path, "domain.max_unknowns": 1000}
    )
    result = subdiffx.run(case)
    assert result.summary["refinement"]["met"]
    assert result.series["flux_xmax"][-1] == pytest.approx(
        stack.series([end])["flux_xmax"][0], rel=1e-3
    )
    longer = subdiffx.run(case.updated({"time.end": 2 * end, "time.steps": 200}), resume=True)
    assert not any("not met" in warning for warning in longer.summary["warnings"])


def test_a_ring_that_whole_cells_would_pierce_keeps_its_dose():
    case = subdiffx.Case(
        domain={"shape": "rectangle", "cells": 12, "tolerance": 0.1},
        equation={"alpha": 0.7, "initial": "(x - 0.5)^2 + (y - 0.5)^2 < 0.25^2"},
        regions={
            "coat": {"where": "0.3 < sqrt((x - 0.5)^2 + (y - 0.5)^2) < 0.32", "diffusivity": 1e-8}
        },
        time={"end": 10, "steps": 10},
        output={"rows": [10]},
    )
    assert subdiffx.solve(case).series["mass"][-1] == pytest.approx(np.pi / 16, rel=1e-3)


def test_ranks_refine_and_another_number_of_them_resumes(strip, tmp_path):
    launch.subdiffx("run", "case.toml", cwd=tmp_path, ranks=2)
    folder = strip.output.directory
    first = runs.summary(folder)
    assert first["refinement"]["met"]
    assert len(first["refinement"]["rounds"]) > 1

    longer = strip.updated({"time.end": 1, "time.steps": 120, "output.rows": [0.25, 0.5, 1]})
    result = subdiffx.run(longer, resume=True)
    assert (result.summary["resumed_at"], result.summary["dofs"]) == (60, first["dofs"])
    exact = Stack(0.6, [0.0, 0.9, 1.0], [1, 0.01], [1, 1], RELEASE).series([0.25, 0.5, 1])
    assert result.series["flux_xmax"][1:] == pytest.approx(0.1 * exact["flux_xmax"], rel=3e-3)

    shown = read_snapshots(folder / "solution.xdmf")[-1]
    assert len(shown.points) == first["dofs"]
    in_coat = shown.region == shown.region[shown.points[shown.cells, 0].min(axis=1).argmax()]
    assert shown.sizes[in_coat].sum() == pytest.approx(0.01)


def test_max_unknowns_ends_with_what_was_reached(strip):
    summary = subdiffx.solve(
        strip.updated({"domain.tolerance": 1e-6, "domain.max_unknowns": 60})
    ).summary
    assert 20 < summary["dofs"] <= 60
    assert not summary["refinement"]["met"]
    [warning] = summary["warnings"]
    assert f"{summary['refinement']['error']:.1e}" in warning
    assert "max_unknowns = 60" in warning


def fed_through(domain, where):
    """The length of the boundary that `where` selects, by what has flowed in."""
    case = subdiffx.Case(
        domain=domain | {"tolerance": 0.01},
        equation={"alpha": 1},
        boundary={"inlet": {"where": where, "inflow": 1}, "default": SEALED},
        time={"end": 0.01, "steps": 4},
        output={"rows": [0.01]},
    )
    result = subdiffx.solve(case)
    assert len(result.summary["refinement"]["rounds"]) > 1
    return 100 * result.series["mass"][-1]


def test_a_patch_that_ends_within_a_face_gets_its_true_length():
    length = fed_through({"shape": "rectangle", "cells": 3}, "x == 0 and 0.37 < y < 0.44")
    assert length == pytest.approx(0.07)


def test_flat_faces_that_stand_for_a_curve_keep_their_condition():
    hexagon = [[np.cos(k * np.pi / 3), np.sin(k * np.pi / 3)] for k in range(6)]
    domain = {"shape": "polygon", "vertices": hexagon, "mesh_size": 2}
    assert fed_through(domain, "x^2 + y^2 > 0.999") == pytest.approx(6)
