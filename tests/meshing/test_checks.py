"""Faults that would give a wrong number, in files and in a caller's mesh alike."""

from mpi4py import MPI

import numpy as np
import pytest
from pytest import approx

import launch
import subdiffx
from meshes import SQUARE, load, measure, write_msh, write_xdmf
from subdiffx.meshing import wrap_mesh
from subdiffx.runtime import compat
from subdiffx.runtime.errors import InputError

OCC = 'SetFactory("OpenCASCADE");'
KINDS = {"line": "interval", "triangle": "triangle", "tetra": "tetrahedron"}
SQUARES = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1]]
TETRAHEDRON = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]


def wrapped(points, kind, cells, degree=1):
    owners = np.zeros(len(cells))
    points, cells = np.array(points, dtype=float), np.array(cells)
    return wrap_mesh(compat.create_mesh(MPI.COMM_SELF, kind, degree, points, cells, owners))


@pytest.mark.parametrize(
    ("points", "kind", "cells", "warning"),
    [
        # A doubled node, a hanging node, and a slit that is really open.
        ([*SQUARES, [1, 1]], "triangle", [[0, 1, 2], [1, 5, 6], [1, 4, 5]], "wall near (1, 0.5):"),
        (
            [*SQUARES, [1, 0.4]],
            "triangle",
            [[0, 1, 2], [1, 4, 6], [6, 4, 2]],
            "(1, 0.2) to (1, 0.7)",
        ),
        (
            [*SQUARES, [1.01, 1], [1, -1]],
            "triangle",
            [[0, 1, 2], [0, 7, 1], [1, 7, 4], [1, 4, 6]],
            "",
        ),
        ([[0, 0], [1, 0], [1, 0], [2, 0]], "line", [[0, 1], [2, 3]], "hidden wall near (1"),
        (
            [*TETRAHEDRON, [0, 1, 0], [0, 0, -1]],
            "tetra",
            [[0, 1, 2, 3], [0, 1, 4, 5]],
            "hidden wall",
        ),
        (
            [*SQUARES[:4], [1.2, 0.5]],
            "triangle",
            [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
            "tangled",
        ),
        (SQUARES[:4], "line", [[0, 1], [1, 2], [2, 3], [3, 0]], "boundary of a surface"),
        (TETRAHEDRON, "triangle", [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]], "Physical Volume"),
    ],
)
def test_a_file_and_a_callers_mesh_get_the_same_warning(
    tmp_path, caplog, points, kind, cells, warning
):
    path = write_xdmf(tmp_path / "a.xdmf", points, [(kind, cells)])
    for make in (lambda: load(file=path), lambda: wrapped(points, KINDS[kind], cells)):
        caplog.clear()
        make()
        assert warning in caplog.text if warning else not caplog.text


def test_a_callers_mesh_is_refused_as_a_file_is():
    with pytest.raises(InputError, match="mesh: it has degenerate cells"):
        wrapped([[0, 0], [1, 1], [2, 2]], "triangle", [[0, 1, 2]])
    with pytest.raises(InputError, match=r"mesh: .* not finite"):
        wrapped([[0, 0], [1, np.nan], [2, 2]], "triangle", [[0, 1, 2]])


@pytest.mark.parametrize(("bulge", "folded"), [(0.24, False), (0.26, True)])
def test_a_curved_cell_that_folds_only_at_a_corner(tmp_path, caplog, bulge, folded):
    # At (1, 0) the Jacobian is 1 - 4 * bulge.
    corners, middles = [[0, 0], [1, 0], [0, 1]], [[0.5, bulge], [0.5, 0.5], [0, 0.5]]
    load(file=write_xdmf(tmp_path / "a.xdmf", corners + middles, [("triangle6", [range(6)])]))
    wrapped(corners + middles, "triangle", [[0, 1, 2, 4, 5, 3]], degree=2)
    assert caplog.text.count("1 of its 1 cells are folded") == 2 * folded


@pytest.mark.parametrize(
    ("script", "warning"),
    [
        ("Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 1.002};"
         "Disk(3) = {0, 0, 0, 2}; Mesh.ElementOrder = 2;"
         "BooleanDifference{Surface{3}; Delete;}{Surface{2}; Delete;}", False),
        ("Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 2}; BooleanDifference{Surface{2}; Delete;}"
         "{Surface{1};} Transfinite Curve{1} = 18; Coherence;", False),
        ("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.2, 0.1, 1, 1, 1};", True),
    ],
)  # fmt: skip
def test_walls_between_meshes_that_do_not_match(tmp_path, caplog, script, warning):
    (tmp_path / "a.geo").write_text(OCC + script)
    load(file=tmp_path / "a.geo", mesh_size=0.3)
    assert ("hidden wall" in caplog.text) == warning


@pytest.mark.parametrize("refined", [{}, {"tolerance": 0.1}])
def test_every_result_keeps_the_warnings_of_its_mesh_and_set_up(tmp_path, refined):
    squares = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0.2, 0, 1, 1};"
    (tmp_path / "a.geo").write_text(OCC + squares)
    case = subdiffx.Case(
        domain={"file": tmp_path / "a.geo", "mesh_size": 0.3, **refined},
        equation={"alpha": 0.5, "initial": 1, "velocity": [0.01, 0]},
        boundary={"default": {"inflow": 0}},
        time={"end": 1, "steps": 4},
    )
    workspace = subdiffx.Workspace()
    for result in (workspace.solve(case), workspace.solve(case)):
        for cause in ("hidden wall", "total_inflow"):
            assert sum(cause in warning for warning in result.warnings) == 1


@pytest.mark.parametrize(
    ("script", "version", "size", "warning"),
    [
        (SQUARE + "Physical Curve(1) = {1:4};", 2.2, 4, "Physical Surface"),
        (SQUARE + "Physical Curve(1) = {1:3};", 2.2, 3, "Physical Surface"),
        (OCC + "Disk(1) = {0, 0, 0, 1}; Physical Curve(1) = {1};", 2.2, 6.28, "Physical Surface"),
        (
            OCC + "Sphere(1) = {0, 0, 0, 1}; Physical Surface(1) = {1};",
            2.2,
            12.5,
            "Physical Volume",
        ),
        (
            OCC + "Sphere(1) = {0, 0, 0, 1}; Physical Surface(1) = {1};",
            4.1,
            12.5,
            "Physical Volume",
        ),
        (OCC + "Circle(1) = {0, 0, 0, 1}; Physical Curve(1) = {1};", 4.1, 6.28, ""),
        (OCC + "Sphere(1) = {0, 0, 0, 1}; Delete{Volume{1};}", 2.2, 12.5, ""),
    ],
)
def test_a_file_that_holds_only_a_boundary(tmp_path, caplog, script, version, size, warning):
    domain = load(file=write_msh(tmp_path / "a.msh", script, version))
    assert measure(domain) == approx(size, rel=0.02)
    assert len(caplog.records) == bool(warning)
    assert warning in caplog.text


SUBMESH = """
    import json, sys
    from mpi4py import MPI
    import dolfinx, numpy as np
    import subdiffx
    from meshes import sizes

    world = MPI.COMM_WORLD
    sys.excepthook = lambda *error: (sys.__excepthook__(*error), world.Abort(1))
    locate = dolfinx.mesh.locate_entities
    square = dolfinx.mesh.create_unit_square(world, 8, 8)
    half = dolfinx.mesh.create_submesh(square, 2, locate(square, 2, lambda x: x[0] < 0.51))[0]

    def tags(dim, marker):
        found = np.sort(locate(half, dim, marker))
        return dolfinx.mesh.meshtags(half, dim, found, np.full_like(found, dim))

    low, left = tags(2, lambda x: x[1] < 0.26), tags(1, lambda x: x[0] < 0.01)
    domain = subdiffx.wrap_mesh(half, low, left)
    case = subdiffx.Case(
        equation={"alpha": 0.5, "initial": "x + y"},
        boundary={"default": {"value": "x + y"}},
        time={"end": 1, "steps": 4},
    )
    subdiffx.run(case.updated({"output.directory": sys.argv[1]}), domain=domain)
    found = sizes(domain)
    if world.rank == 0:
        print(json.dumps(found))
"""


def test_run_on_a_submesh_on_two_ranks(tmp_path):
    found = launch.script(SUBMESH, tmp_path / "out", ranks=2, cwd=launch.ROOT / "tests")
    assert found == approx({"2": 0.125, "1": 1})
    series = np.genfromtxt(tmp_path / "out/series.csv", delimiter=",", names=True)
    assert series["mass"] == approx(0.375)
