"""Probes, means and errors, on fields that the space holds exactly."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes

from subdiffx import Case, InputError, steps, wrap_mesh

SQUARE = {"shape": "rectangle", "cells": 4}
DISC = """
    SetFactory("OpenCASCADE");
    Disk(1) = {0, 0, 0, 1};
    Mesh.MeshSizeMax = 0.3;
"""
SLOPE = """
    Point(1) = {0, 0, 0, 0.4}; Point(2) = {1, 0, 1, 0.4}; Point(3) = {0, 1, 0, 0.4};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1};
    Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};
"""


def start(domain, initial, *, mesh=None, changes=None, **probes):
    """The first row of the series, on a sealed domain."""
    case = Case(
        domain=domain,
        equation={"alpha": 0.5, "initial": initial, "projection": "interpolate"},
        boundary={"default": {"inflow": 1}},
        time={"end": 1, "steps": 1},
        output={"probes": probes},
    )
    return next(steps(case.updated(changes or {}), domain=mesh and wrap_mesh(mesh))).values


def geometry(tmp_path, text, **keys):
    (tmp_path / "shape.geo").write_text(text)
    return {"file": tmp_path / "shape.geo", **keys}


@pytest.mark.parametrize(("size", "origin"), [(1, 0), (1e-6, 0), (1e-9, 0), (100, 5e6)])
def test_probes_inside_and_on_the_boundary(size, origin):
    domain = SQUARE | {"bounds": [[origin, origin + size]] * 2, "degree": 3}
    places = {"in": (0.3, 0.62), "node": (0.5, 0.5), "side": (1, 0.4), "corner": (0, 1)}
    probes = {name: origin + size * np.array(place) for name, place in places.items()}
    field = f"((x - {origin}) / {size})^2 * (y - {origin}) / {size} + 1"
    row = start(domain, field, **probes)
    for name, (x, y) in places.items():
        assert row[f"probe_{name}"] == pytest.approx(x**2 * y + 1, rel=1e-9)
    with pytest.raises(InputError, match=r"output\.probes\.p: .* is outside the domain"):
        start(domain, field, p=origin + size * np.array([1.0001, 0.5]))


def test_probes_on_a_line_and_in_a_box():
    assert start({"shape": "interval", "degree": 2}, "x^2", p=0.3)["probe_p"] == pytest.approx(0.09)
    box = {"shape": "box", "cells": 2, "degree": 2}
    row = start(box, "x * y + z", inside=[0.3, 0.9, 0.2], edge=[1, 0.7, 1])
    assert [row["probe_inside"], row["probe_edge"]] == pytest.approx([0.47, 1.7])


@pytest.mark.parametrize(
    ("point", "message"), [([0.5], "has 1 coordinates"), ([0.5, 0.5, 0.1], "outside the domain")]
)
def test_a_probe_needs_the_axes_of_the_mesh(point, message):
    with pytest.raises(InputError, match=message):
        start(SQUARE, 0, p=point)


def test_skewed_quadrilaterals():
    mesh = meshes.create_unit_square(MPI.COMM_SELF, 3, 2, meshes.CellType.quadrilateral)
    mesh.geometry.x[:, 1] *= 1 + mesh.geometry.x[:, 0]
    row = start({}, "x + 2 * y", mesh=mesh, inside=[0.4, 1.1], roof=[0.5, 1.5])
    assert [row["probe_inside"], row["probe_roof"]] == pytest.approx([2.6, 3.5])
    assert row["mass"] == pytest.approx(5 / 6 + 7 / 3)
    assert row["flux_default"] == pytest.approx(-(4 + 2**0.5))
    # This point is within the bounding box of a cell.
    with pytest.raises(InputError, match="outside the domain"):
        start({}, 0, mesh=mesh, p=[0.05, 1.3])


def test_curved_cells(tmp_path):
    disc = geometry(tmp_path, DISC + "Mesh.ElementOrder = 2;", degree=2)
    angles = np.linspace(0, 6, 12)
    points = 0.999 * np.column_stack((np.cos(angles), np.sin(angles)))
    row = start(disc, "1 + x - 3 * y", **{f"{i}": point for i, point in enumerate(points)})
    assert [row[f"probe_{i}"] for i in range(12)] == pytest.approx(1 + points @ [1, -3])
    assert row["mass"] == pytest.approx(np.pi, rel=1e-4)
    assert row["flux_default"] == pytest.approx(-2 * np.pi, rel=1e-4)


def test_a_probe_on_a_circle_that_flat_faces_miss(tmp_path, caplog):
    row = start(geometry(tmp_path, DISC), "x", rim=[0.6, 0.8])
    assert row["probe_rim"] == pytest.approx(0.6, abs=0.02)
    assert "output.probes.rim is" in caplog.text


def test_a_surface_in_space(tmp_path):
    slope = geometry(tmp_path, SLOPE)
    row = start(slope, "1 + y + z", p=[0.3, 0.2, 0.3])
    assert row["probe_p"] == pytest.approx(1.5)
    assert row["mass"] == pytest.approx(5 / 3 * 2**0.5 / 2)
    assert row["flux_default"] == pytest.approx(-(1 + 2**0.5 + 3**0.5))
    with pytest.raises(InputError, match="outside the domain"):
        start(slope, 0, p=[0.3, 0.2, 0.4])


def test_means_norm_and_error():
    changes = {
        "regions.left.where": "x < 0.25",
        "output.averages": {"top": "y > 0.5", "weighted": "x", "own": lambda x: x[0] > x[1]},
        "equation.exact": "x + 2 * y + x^2 * (1 + t)",
    }
    row = start(SQUARE, "x + 2 * y", changes=changes)
    means = {"left": 1 / 8 + 1, "top": 1 / 2 + 3 / 2, "weighted": 2 / 3 + 1, "own": 2 / 3 + 2 / 3}
    assert {name: row[f"mean_{name}"] for name in means} == pytest.approx(means)
    assert row["l2_norm"] == pytest.approx((1 / 3 + 1 + 4 / 3) ** 0.5)
    assert row["error_l2"] == pytest.approx(0.2**0.5)
    inseparable = {"equation.exact": "x + 2 * y + (x + t)^(2 + t)"}
    assert start(SQUARE, "x + 2 * y", changes=inseparable)["error_l2"] == pytest.approx(0.2**0.5)


def test_the_first_row_holds_the_data_before_a_value_takes_hold():
    changes = {
        "equation.projection": "l2",
        "boundary.xmin.value": 0,
        "regions.left.where": "x < 0.25",
    }
    row = start(SQUARE, "1 + x", changes=changes)
    assert [row["mass"], row["mean_left"], row["released_xmin"]] == pytest.approx([1.5, 1.125, 0])
