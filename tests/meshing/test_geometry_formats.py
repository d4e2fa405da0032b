import logging
import re

import meshio
import numpy as np
import pytest
from pytest import approx

from meshes import SQUARE, face_measure, gmsh_session, load, measure, sizes
from subdiffx.meshing import describe
from subdiffx.meshing.cad_units import iges_unit
from subdiffx.runtime.errors import InputError

CORNERS = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)], dtype=float)
SIDES = np.array(
    [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]]
)
CUBE = CORNERS[SIDES[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)]


def write_cad(path, build):
    with gmsh_session() as gmsh:
        if path.suffix in (".igs", ".iges") and gmsh.GMSH_API_VERSION_MINOR < 12:
            pytest.skip("this Gmsh cannot write IGES")
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path


def write_stl(path, **solids):
    def facet(corners):
        vertices = "".join("vertex {} {} {}\n".format(*corner) for corner in corners)
        return f"facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n"

    text = [
        f"solid {name}\n{''.join(map(facet, s))}endsolid {name}\n" for name, s in solids.items()
    ]
    path.write_text("".join(text))
    return path


def hollow_box(occ):
    occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])
    occ.addBox(5, 0, 0, 1, 1, 2)


@pytest.mark.parametrize("suffix", ["brep", "igs"])
def test_cavities_stay_empty(tmp_path, suffix):
    path = write_cad(tmp_path / f"a.{suffix}", hollow_box).rename(tmp_path / f"a.{suffix.upper()}")
    domain = load(file=path, mesh_size=1)
    assert sorted(measure(domain, cells) for cells in domain.regions.values()) == approx([2, 26])
    assert face_measure(domain, domain.exterior) == approx(70)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="truncated"):
        load(file=path)


def test_iges_with_poles_and_seams_in_its_own_unit(tmp_path, caplog):
    path = write_cad(tmp_path / "a.iges", lambda occ: occ.addSphere(0, 0, 0, 1))
    path.write_text(path.read_text().replace(",2,2HMM,", ",6,1HM ,"))
    assert iges_unit(path.read_text()) == 1000
    assert measure(load(file=path, mesh_size=0.25)) == approx(4 * np.pi / 3, rel=0.03)
    assert not caplog.text


def test_touching_solids_in_iges(tmp_path, caplog):
    path = write_cad(tmp_path / "a.igs", lambda occ: [occ.addBox(x, 0, 0, 1, 1, 1) for x in (0, 1)])
    domain = load(file=path, mesh_size=1)
    assert (measure(domain), face_measure(domain, domain.exterior)) == approx((2, 10))
    assert not caplog.text


def test_stl_is_meshed_anew_and_filled_with_its_names(tmp_path, caplog):
    # The inlet is half of a flat side, and the hole is turned the wrong way.
    outer, inner = 3e-6 * CUBE, 1e-6 * (CUBE + 1)
    path = write_stl(tmp_path / "a.STL", Inlet=outer[:1], wall=outer[1:], hole=inner)
    domain = load(file=path, scale=1e6, mesh_size=0.7e-6)
    assert sizes(domain) == approx({"1": 26, "Inlet": 4.5, "wall": 49.5, "hole": 6})
    assert describe(domain).largest_cell < 1.7
    assert not caplog.text


def test_binary_stl_with_two_bodies(tmp_path):
    corners = np.concatenate([CUBE, 2 * CUBE + 3]).reshape(-1, 3)
    path = tmp_path / "a.stl"
    meshio.Mesh(corners, [("triangle", np.arange(72).reshape(-1, 3))]).write(path, binary=True)
    path.write_bytes(b"solid" + path.read_bytes()[5:])
    domain = load(file=path, mesh_size=1)
    assert [measure(domain, cells) for cells in domain.regions.values()] == approx([1, 8])
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match="truncated"):
        load(file=path)


def test_an_open_stl_is_a_surface_with_a_warning(tmp_path, caplog):
    domain = load(file=write_stl(tmp_path / "a.stl", cup=CUBE[2:]), mesh_size=0.5)
    assert sizes(domain) == approx({"cup": 5})
    assert re.search(r"open near \(.*, 0\), so it cannot be filled", caplog.text)


def test_a_scaling_factor_in_a_geo(tmp_path):
    path = tmp_path / "a.geo"
    path.write_text(SQUARE + "Mesh.ScalingFactor = 0.001; Physical Curve(1) = {1};")
    domain = load(file=path, mesh_size=0.1, scale=10)
    assert (measure(domain), describe(domain).boundaries) == (approx(1e-4), {"1": 10})


@pytest.mark.parametrize(
    ("script", "table", "volume"),
    [
        ('Include "parts/load.geo";', {"mesh_size": 0.5}, 1),
        ('Geometry.OCCTargetUnit = "CM"; Merge "parts/b.step";', {}, 1e6),
        ('Merge "parts/b.step"; Mesh.ScalingFactor = 0.001;', {}, 1),
        ('Merge "parts/b.step";', {"scale": 1e-3}, 1),
    ],
)
def test_a_step_file_in_a_geo_keeps_its_unit_unless_told(tmp_path, script, table, volume):
    (tmp_path / "parts").mkdir()
    step = write_cad(tmp_path / "parts/b.step", lambda occ: occ.addBox(0, 0, 0, 1, 1, 1))
    step.write_text(step.read_text().replace(".MILLI.", "$"))
    (tmp_path / "parts/load.geo").write_text('name = "b.step"; Merge Str(name);\n')
    (tmp_path / "a.geo").write_text(script + "Mesh.MeshSizeFactor = 1.5;")
    assert measure(load(file=tmp_path / "a.geo", **table)) == approx(volume)


def test_a_surface_in_no_group_is_kept_with_a_note(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path = tmp_path / "a.geo"
    path.write_text(SQUARE + 'Extrude {2, 0, 0} {Curve{2};} Physical Surface("body") = {1};')
    domain = load(file=path)
    assert (measure(domain), sizes(domain)) == (approx(3), approx({"body": 1}))
    assert [record.levelname for record in caplog.records] == ["INFO"]
    assert "in no physical group" in caplog.text
