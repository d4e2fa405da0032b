from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from pytest import approx

from meshes import SEALED, face_measure, face_vertices, layout, load, measure, write_xdmf
from subdiffx.meshing import describe, wrap_mesh
from subdiffx.runtime.errors import InputError


@pytest.fixture(scope="module")
def box():
    return load(shape="box", cells=2)


@pytest.fixture(scope="module")
def tagged():
    """A caller's square: halves 1 and 2, its left side 7, and the line between the halves 8."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)

    def tags(dim, markers):
        found = {v: dolfinx.mesh.locate_entities(mesh, dim, m) for v, m in markers.items()}
        pairs = sorted((index, value) for value, indices in found.items() for index in indices)
        return dolfinx.mesh.meshtags(mesh, dim, *np.array(pairs, dtype=np.int32).T.copy())

    cells = tags(2, {1: lambda x: x[0] < 0.26, 2: lambda x: x[0] > 0.24})
    facets = tags(1, {7: lambda x: x[0] < 0.01, 8: lambda x: np.isclose(x[0], 0.25)})
    return wrap_mesh(mesh, cells, facets, {"coat": 1}, {"inlet": 7, "interface": 8})


def test_no_table_means_the_whole_boundary(box):
    assert face_measure(box, layout(box).boundaries["default"]) == approx(6)


@pytest.mark.parametrize(
    ("where", "area"),
    [
        ("x < 1e-9", 1),
        ("x == 1", 1),
        ("x < 1e-9 or y > 1 - 1e-9", 2),
        ("z < 1e-9 and x < 0.5", 0.5),
    ],
)
def test_where_picks_only_faces_that_lie_there(box, where, area):
    found = layout(box, boundary={"a": SEALED | {"where": where}, "default": SEALED}).boundaries
    assert face_measure(box, found["a"]) == approx(area)
    assert face_measure(box, found["default"]) == approx(6 - area)


def test_where_finds_a_curved_boundary(tmp_path):
    angles = np.arange(6) * np.pi / 3
    points = [*np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]]
    fan = [("triangle", [[k, (k + 1) % 6, 6] for k in range(6)])]
    disc = load(file=write_xdmf(tmp_path / "disc.xdmf", points, fan))
    rim = layout(disc, boundary={"rim": SEALED | {"where": "x^2 + y^2 > 0.999"}}).boundaries["rim"]
    assert len(rim) == 6


def test_default_is_harmless_when_no_face_is_left():
    line = load(shape="interval", cells=3)
    ends = {"xmin": SEALED, "xmax": SEALED}
    assert list(layout(line, boundary=ends).boundaries) == ["xmin", "xmax"]
    found = layout(line, boundary={"default": SEALED} | ends).boundaries
    assert found["default"].shape == (0, 2)
    assert face_vertices(line, found["xmax"]).tolist() == [[[1, 0, 0]]]


def test_groups_answer_to_names_and_numbers(tagged):
    assert describe(tagged).boundaries == {"inlet": 4, "interface": 4}
    regions = {"top": {"where": "y > 0.5", "source": 1}, "1": {"capacity": 2}}
    found = layout(tagged, regions=regions, boundary={"7": SEALED, "default": SEALED})
    areas = [(name, measure(tagged, cells)) for name, cells in found.regions.items()]
    assert areas == [("top", approx(0.5)), ("1", approx(0.25)), ("2", approx(0.75))]
    assert np.all(face_vertices(tagged, found.boundaries["7"])[..., 0] == 0)
    assert len(found.boundaries["7"]) == 4


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"boundary": {"inlet": SEALED}}, "boundary.default is required.* 12 of the 16"),
        ({"boundary": {"interface": SEALED}}, "boundary.interface: .*interior faces"),
        ({"boundary": {"inlet": SEALED, "7": SEALED}}, "boundary.inlet and boundary.7 overlap"),
        ({"boundary": {"Inlt": SEALED}}, r"Did you mean 'inlet'.*inlet \(7\), interface \(8\)"),
        ({"boundary": {"a": SEALED | {"where": "x < -1"}}}, "boundary.a.where selects nothing"),
        ({"regions": {"core": {"source": 1}}}, r"regions.core: .*coat \(1\), 2"),
        ({"regions": {"a": {"where": "x > 2"}}}, "regions.a.where selects nothing"),
        (
            {"regions": {"coat": {"source": 1}, "a": {"where": "y > 0.5", "source": 2}}},
            "regions.coat and regions.a both set source",
        ),
    ],
)
def test_refusals(tagged, tables, message):
    with pytest.raises(InputError, match=message):
        layout(tagged, **tables)


def test_a_name_needs_its_tag(tagged):
    with pytest.raises(InputError, match="'coat' stands for 1"):
        wrap_mesh(tagged.mesh, region_names={"coat": 1})
