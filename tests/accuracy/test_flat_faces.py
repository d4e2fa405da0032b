"""What flat faces cut off a round body."""

import math

import pytest

import subdiffx
from meshes import load, measure
from subdiffx.meshing.faceting import share_cut_off
from subdiffx.meshing.whole import WholeMesh


def geometry(folder, shape):
    (folder / "a.geo").write_text(f'SetFactory("OpenCASCADE");\n{shape};\n')
    return folder / "a.geo"


def test_the_share_is_what_a_ball_has_lost(tmp_path):
    domain = load(file=geometry(tmp_path, "Sphere(1) = {0, 0, 0, 1}"), mesh_size=0.35)
    lost = 1 - measure(domain) / (4 / 3 * math.pi)
    assert WholeMesh.of(domain).ask(share_cut_off) == pytest.approx(lost, rel=0.25)


def test_blunt_corners_cut_nothing_off():
    domain = load(shape="polygon", vertices=[[0, 0], [1, 0], [2, 0.3], [3, 1], [0, 1]])
    assert WholeMesh.of(domain).ask(share_cut_off) == 0


def test_a_tolerance_that_the_faces_of_a_disc_miss_is_not_passed_in_silence(tmp_path):
    disc = geometry(tmp_path, "Disk(1) = {0, 0, 0, 1}")
    result = subdiffx.solve(
        subdiffx.Case(
            domain={"file": disc, "mesh_size": 0.4, "tolerance": 1e-3},
            equation={"alpha": 0.5, "initial": 1},
            boundary={"default": {"inflow": 0}},
            time={"end": 1, "steps": 2},
        )
    )
    [warning] = result.summary["warnings"]
    share = float(warning.partition("by about ")[2].split()[0])
    assert share == pytest.approx(1 - result.series["mass"][-1] / math.pi, rel=0.1)
