import logging
import re
import signal

import gmsh
import numpy as np
import pytest
from pytest import approx

from meshes import (
    SQUARE,
    assert_exterior_agrees_with_dolfinx,
    face_measure,
    gmsh_session,
    load,
    measure,
    write_msh,
)
from subdiffx.meshing import describe, fingerprint
from subdiffx.meshing.cad_units import step_unit
from subdiffx.runtime.errors import InputError

OCC = 'SetFactory("OpenCASCADE");\n'
GROUPS = """
Physical Surface("gel", 3) = {1}; Physical Surface(4) = {1};
Physical Curve("côté", 3) = {4}; Physical Curve(9) = {1, -4}; Physical Point("corner") = {1};
"""


@pytest.mark.parametrize(
    ("version", "binary"), [(2.2, False), (2.2, True), (4.1, False), (4.1, True)]
)
def test_msh_with_entities_in_two_groups(tmp_path, version, binary):
    script = SQUARE + GROUPS + "ReverseMesh Surface{1};"
    path = write_msh(tmp_path / "a.msh", script, version, binary)
    if not binary:
        path.write_text(path.read_text("utf-8"), "cp1252")
    domain = load(file=path, scale=1e-6)
    assert domain.mesh.geometry.dim == 2
    assert measure(domain) * 1e12 == approx(1)
    areas = {name: measure(domain, cells) * 1e12 for name, cells in domain.regions.items()}
    assert areas == approx({"gel": 1, "4": 1})
    lengths = {name: face_measure(domain, name) * 1e6 for name in domain.boundaries}
    assert lengths == approx({"côté": 1, "9": 2})
    assert (domain.region_numbers, domain.boundary_numbers) == ({"3": "gel"}, {"3": "côté"})


def test_msh_2_with_one_entity_gaps_an_orphan_and_a_bom(tmp_path):
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "5"]
    lines += ["10 0 0 0", "7 1 0 0", "99 9 9 9", "30 3 0 0", "31 7 0 0", "$EndNodes"]
    lines += ["$Elements", "5", "1 15 2 8 1 10", "2 15 2 9 1 99"]
    lines += ["3 1 2 5 1 10 7", "4 1 2 6 1 30 7", "5 1 2 0 1 30 31", "$EndElements", ""]
    path = tmp_path / "line.MSH"
    path.write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    domain = load(file=path)
    assert {name: measure(domain, c) for name, c in domain.regions.items()} == approx(
        {"5": 1, "6": 2}
    )
    assert describe(domain).bounding_box == ((0, 7),)
    assert describe(domain).boundaries == {"8": 1, "9": 0}


@pytest.mark.parametrize(
    ("solid", "options", "cell_type", "size", "note"),
    [
        ("Sphere(1) = {0, 0, 0, 1};", "Mesh.ElementOrder = 2;", "tetrahedron", 4 * np.pi / 3, ""),
        ("Disk(1) = {0, 0, 5, 1};", "Mesh.ElementOrder = 3;", "triangle", np.pi, "order 3"),
        (
            "Disk(1) = {0, 0, 0, 1}; Extrude {0, 0, 2} {Surface{1}; Layers{1}; Recombine;}",
            "Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1; Recombine Surface{1};"
            "Mesh.RecombinationAlgorithm = 3;",
            "hexahedron",
            2 * np.pi,
            "",
        ),
    ],
)
def test_curved_cells_stay_curved(tmp_path, caplog, solid, options, cell_type, size, note):
    caplog.set_level(logging.INFO)
    path = write_msh(tmp_path / "a.msh", f"{OCC}{solid}{options} Mesh.MeshSizeMax = 0.4;")
    domain = load(file=path)
    assert describe(domain).cell_type == cell_type
    # Straight edges would miss by more than 2 percent.
    assert measure(domain) == approx(size, rel=1e-3)
    assert note in caplog.text
    assert_exterior_agrees_with_dolfinx(domain)


def test_hexahedra_prisms_pyramids_and_tetrahedra_are_split_to_match(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    script = f"""{SQUARE}
        Mesh.MeshSizeMax = 0.5; Transfinite Curve{{1:4}} = 4; Transfinite Surface{{1}};
        Recombine Surface{{1}};
        side[] = Extrude {{1, 0, 0}} {{Curve{{2}};}};
        up[] = Extrude {{0, 0, 1}} {{Surface{{1, side[1]}}; Layers{{2}}; Recombine;}};
        down[] = Extrude {{0, 0, -1}} {{Surface{{1}};}};
        Physical Volume("up") = {{up[1], up[7]}}; Physical Volume("down") = {{down[1]}};
        Physical Surface("lid") = {{up[0], up[6]}}; Physical Surface("floor") = {{1}};
    """
    domain = load(file=write_msh(tmp_path / "a.msh", script))
    assert "hexahedra and prisms and pyramids and tetrahedra were split" in caplog.text
    assert measure(domain, domain.regions["up"]) == approx(2)
    assert measure(domain) == approx(3)
    assert face_measure(domain, domain.exterior) == approx(14)
    assert face_measure(domain, "lid") == approx(2)
    assert domain.interior_counts == {"floor": 18}


def test_geo_files_saved_in_any_way_give_the_same_mesh(tmp_path):
    folder = tmp_path / "mes géométries"
    folder.mkdir()
    (folder / "square.geo").write_text(SQUARE)
    script = '// Température\r\nInclude "square.geo";\r\nPhysical Curve("côté") = {4};'
    prints = set()
    for encoding in ("utf-8", "utf-16"):
        path = folder / f"{encoding}.geo"
        path.write_bytes(script.encode(encoding))
        path.with_suffix(".geo.opt").write_text("Mesh.MeshSizeFactor = 0.1;\n")
        domain = load(file=path, mesh_size=0.05)
        assert describe(domain).boundaries == {"côté": 20}
        prints.add(fingerprint(domain))
    assert len(prints) == 1


def test_a_geo_that_meshes_itself_keeps_its_mesh_unless_a_size_is_given(tmp_path):
    path = tmp_path / "a.geo"
    path.write_text(SQUARE + "MeshSize{1:4} = 0.5; Physical Curve(1) = {1}; Mesh 2; RefineMesh;")
    assert describe(load(file=path)).boundaries == {"1": 4}
    assert describe(load(file=path, mesh_size=0.1)).boundaries == {"1": 10}


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_partitioned_msh_keeps_its_groups(tmp_path, version):
    path = write_msh(tmp_path / "a.msh", SQUARE + "Physical Surface(7) = {1};")
    with gmsh_session():
        gmsh.open(str(path))
        gmsh.model.mesh.partition(3)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(path))
    found = describe(load(file=path))
    assert (found.regions, found.boundaries) == ({"7": found.cells}, {})


def test_a_callers_gmsh_session_and_signals_are_left_alone(tmp_path, capfd):
    path = tmp_path / "a.geo"
    path.write_text(SQUARE + 'Printf("hello"); Mesh.MeshSizeMax = 0.1;')
    with gmsh_session():
        gmsh.model.add("mine")
        handler = signal.getsignal(signal.SIGINT)
        assert measure(load(file=path)) == approx(1)
        assert gmsh.model.getCurrent() == "mine"
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") > 1
        assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("script", "size", "expected"),
    [
        (OCC + "Disk(1) = {0, 0, 0, 1};", 1e-9, np.pi / (3**0.5 / 4 * 1e-18)),
        (SQUARE + "MeshSize{1:4} = 1e-6;", None, 1 / (3**0.5 / 4 * 1e-12)),
    ],
)
def test_a_tiny_size_is_refused_before_meshing(tmp_path, script, size, expected):
    if size is None and not hasattr(gmsh.model.mesh, "getSizes"):
        pytest.skip("this Gmsh does not tell the sizes at points")

    def refuse(cells, dim):
        raise InputError(f"{cells / expected:.1f} in {dim}D")

    path = tmp_path / "a.geo"
    path.write_text(script)
    with pytest.raises(InputError, match=r"^1.0 in 2D"):
        load(file=path, check_size=refuse, **({"mesh_size": size} if size else {}))


def test_step_solids_are_joined_in_the_files_own_unit(tmp_path, caplog):
    path = tmp_path / "parts.stp"
    with gmsh_session():
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.addBox(1, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    path.write_text(path.read_text().replace(".MILLI.", "$"))
    domain = load(file=path, mesh_size=0.5)
    volumes = {name: measure(domain, cells) for name, cells in domain.regions.items()}
    assert volumes == approx({"1": 1, "2": 2})
    assert face_measure(domain, domain.exterior) == approx(14)
    assert 0.3 < describe(domain).largest_cell < 1.1
    assert not caplog.text


def test_step_in_inches():
    text = """#1 = (GEOMETRIC_REPRESENTATION_CONTEXT(3) GLOBAL_UNIT_ASSIGNED_CONTEXT((#2, #3)));
        #2 = (NAMED_UNIT(*) PLANE_ANGLE_UNIT() SI_UNIT($, .RADIAN.));
        #5 = (LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI., .METRE.));
        #3 = (CONVERSION_BASED_UNIT('INCH', #4) LENGTH_UNIT() NAMED_UNIT(#9));
        #4 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54E0), #5);"""
    assert step_unit(text) == approx(25.4)


@pytest.mark.parametrize("name", ["a.msh", "a.step", "a.xdmf"])
def test_a_script_under_another_name_is_not_run(tmp_path, name):
    path = tmp_path / name
    path.write_text(f'Printf("ran") > "{tmp_path}/trace";\n{SQUARE}')
    with pytest.raises(InputError, match=re.escape(name) + ".* is not a"):
        load(file=path)
    assert not (tmp_path / "trace").exists()


def test_a_script_beside_a_mesh_is_not_run(tmp_path):
    path = write_msh(tmp_path / "a.msh", SQUARE)
    (tmp_path / "a.msh.opt").write_text(f'Printf("ran") > "{tmp_path}/trace";\n')
    assert measure(load(file=path)) == approx(1)
    assert not (tmp_path / "trace").exists()


def test_incomplete_meshes_are_refused(tmp_path):
    path = write_msh(tmp_path / "a.msh", SQUARE + "Physical Curve(1) = {1:4};")
    with pytest.raises(InputError, match=r"geometry is 2D, but it has no such cells.*physical"):
        load(file=path)
    content = path.read_bytes()
    path.write_bytes(content[:-40])
    with pytest.raises(InputError, match=r"a.msh: it is truncated"):
        load(file=path)
    path.write_bytes(content[:-90] + b"\n$EndElements\n")
    with pytest.raises(InputError, match=r"a.msh: Gmsh"):
        load(file=path)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("a = 1;\n\nPoint(1) = {0, 0 0};\nb = 2;\n", r"a.geo: Gmsh says: line 3: syntax error"),
        (SQUARE + "Exit;", "Exit command"),
        ("// nothing\n", "holds no cells"),
    ],
)
def test_faulty_geo(tmp_path, script, message):
    path = tmp_path / "a.geo"
    path.write_text(script)
    with pytest.raises(InputError, match=message):
        load(file=path)
