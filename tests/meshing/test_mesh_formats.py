"""Each file is written by Gmsh, meshio or VTK, or is spelt out as its program writes it."""

import gzip
import re
from itertools import combinations

import meshio
import netCDF4
import numpy as np
import pytest
from pytest import approx

from meshes import (
    SQUARE,
    face_measure,
    face_vertices,
    gmsh_session,
    load,
    measure,
    sizes,
    write_msh,
)
from subdiffx.meshing import describe
from subdiffx.runtime.errors import InputError

# Two bricks of 1 x 2 x 1 and 3 x 2 x 1.
BRICKS = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 1}; Box(2) = {1, 0, 0, 3, 2, 1};
Coherence; Mesh.MeshSizeMin = 1; Physical Volume("gel", 1) = {1}; Physical Volume("core", 2) = {2};
Physical Surface("inlet", 7) = Surface In BoundingBox {-1, -1, -1, 0.1, 3, 3};
Mesh.SaveElementTagType = 2;
"""
with gmsh_session() as session:
    GMSH_HAS_MED = "Med" in session.option.getString("General.BuildOptions")
needs_med = pytest.mark.skipif(not GMSH_HAS_MED, reason="this Gmsh was built without MED")
SUFFIXES = "msh2 med unv exo e vtu vtk inp bdf mesh xml xml.gz brep igs stl"
BRICK = [[x, y, z] for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    (folder / "a.geo").write_text(BRICKS)
    with gmsh_session() as gmsh:
        gmsh.open(str(folder / "a.geo"))
        gmsh.model.mesh.generate(3)
        for suffix in ("msh2", "msh4", "unv", "inp", "bdf", "mesh", *["med"] * GMSH_HAS_MED):
            gmsh.write(str(folder / f"a.{suffix}"))
    meshio.read(folder / "a.msh2", "gmsh").write(folder / "a.vtu")
    return folder


@pytest.mark.parametrize(
    ("suffix", "names"),
    [
        *((suffix, "gel core inlet") for suffix in ("msh2", "msh4", "unv", "inp")),
        pytest.param("med", "gel core inlet", marks=needs_med),
        *((suffix, "1 2 7") for suffix in ("vtu", "bdf", "mesh")),
    ],
)
def test_groups_are_kept_and_a_cut_file_is_refused(saved, tmp_path, caplog, suffix, names):
    content = (saved / f"a.{suffix}").read_bytes()
    path = tmp_path / f"A.{suffix.upper()}"
    path.write_bytes(content)
    found = sizes(load(file=path))
    assert [found[name] for name in names.split()] == approx([2, 6, 2])
    assert not caplog.text
    if suffix not in ("inp", "bdf"):  # which may end anywhere
        path.write_bytes(content[: len(content) * 2 // 3])
        with pytest.raises(InputError, match="truncated"):
            load(file=path)


@pytest.mark.parametrize("suffix", SUFFIXES.split())
def test_a_script_is_never_run(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    path.write_text(f'Printf("ran") > "{tmp_path}/trace";\n{SQUARE}')
    with pytest.raises(InputError, match=re.escape(path.name) + ".* is not a"):
        load(file=path)
    assert not (tmp_path / "trace").exists()


def test_nor_is_a_script_beside_a_file_that_gmsh_reads(saved, tmp_path):
    (tmp_path / "a.unv").write_bytes((saved / "a.unv").read_bytes())
    (tmp_path / "a.unv.opt").write_text(f'Printf("ran") > "{tmp_path}/trace";\n')
    assert measure(load(file=tmp_path / "a.unv")) == approx(8)
    assert not (tmp_path / "trace").exists()


@pytest.mark.parametrize(
    "suffix", [pytest.param("med", marks=needs_med), "unv", "inp", "vtk", "bdf"]
)
def test_curved_tetrahedra(tmp_path, suffix):
    ball = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Physical Volume(1) = {1};'
    script = ball + "Mesh.ElementOrder = 2; Mesh.MeshSizeMin = 0.4;"
    assert measure(load(file=write_msh(tmp_path / f"a.{suffix}", script))) == approx(
        4 * np.pi / 3, rel=1e-3
    )


def test_med_groups_that_overlap_or_hold_nodes(tmp_path):
    mesh = meshio.Mesh(
        np.array([[0.0, 0], [2, 0], [2, 1], [0, 3]]),
        [("triangle", [[0, 1, 2], [0, 2, 3]])],
        point_data={"point_tags": [1, 0, 0, 1]},
        cell_data={"cell_tags": [[-6, -7]]},
    )
    mesh.cell_tags, mesh.point_tags = {-6: ["all", "low"], -7: ["all"]}, {1: ["left"]}
    mesh.write(tmp_path / "a.med")
    domain = load(file=tmp_path / "a.med")
    assert sizes(domain) == approx({"all": 4, "low": 1, "-7": 3, "left": 3})
    assert domain.region_numbers == {"-6": "low"}


@needs_med
def test_med_with_centre_nodes(tmp_path):
    groups = 'Recombine Surface{1}; Mesh.ElementOrder = 2; Physical Surface("gel") = {1};'
    assert sizes(load(file=write_msh(tmp_path / "a.med", SQUARE + groups))) == approx({"gel": 1})


def write_exodus(path, points, blocks, side_sets=(), node_sets=()):
    """Blocks are (name, type, nodes), side sets (name, elements, sides). Numbers are 10, 20, ..."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, values, dtype="i4"):
            axes = [file.createDimension(f"{name}{i}", n) for i, n in enumerate(np.shape(values))]
            file.createVariable(name, dtype, [axis.name for axis in axes])[:] = values

        for axis, values in zip("xyz", np.transpose(points), strict=False):
            put(f"coord{axis}", values, "f8")
        for family, members in {"eb": blocks, "ss": side_sets, "ns": node_sets}.items():
            if members:
                put(f"{family}_prop1", 10 * np.arange(1, len(members) + 1))
                names = np.array([member[0] for member in members], "S33")
                put(f"{family}_names", names.view("S1").reshape(-1, 33), "S1")
        for number, (_, kind, nodes) in enumerate(blocks, 1):
            put(f"connect{number}", nodes)
            file[f"connect{number}"].elem_type = kind
        for number, (_, elements, sides) in enumerate(side_sets, 1):
            put(f"elem_ss{number}", elements)
            put(f"side_ss{number}", sides)
        for number, (_, nodes) in enumerate(node_sets, 1):
            put(f"node_ns{number}", nodes)
    return path


def test_exodus_blocks_side_sets_and_node_sets(tmp_path):
    points = [[0, 0], [1, 0], [1, 2], [0, 2], [4, 0]]
    blocks = [("gel", "QUAD4", [[1, 2, 3, 4]]), ("", "tri3", [[2, 5, 3]])]
    path = write_exodus(
        tmp_path / "a.E", points, blocks, [("floor", [1, 2], [1, 1])], [("", [1, 4]), ("", [3, 4])]
    )
    domain = load(file=path)
    assert {name: measure(domain, c) for name, c in domain.regions.items()} == approx(
        {"gel": 2, "20": 3}
    )
    assert {name: face_measure(domain, name) for name in domain.boundaries} == approx(
        {"floor": 4, "nodes:10": 2, "20": 1}
    )
    assert (domain.region_numbers, domain.boundary_numbers) == ({"10": "gel"}, {"10": "floor"})
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        load(file=path)


def face_centres(domain):
    faces = {name: domain.exterior[rows] for name, rows in domain.boundaries.items()}
    return {name: face_vertices(domain, f).mean(axis=(0, 1)).tolist() for name, f in faces.items()}


def test_exodus_sides_and_node_order_of_a_hexahedron(tmp_path):
    # As the Exodus II manual draws them: edges low, upright and high, the centre, then faces.
    edges = "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367"
    points = np.array(BRICK, dtype=float)
    points = [*points, *(points[list(map(int, e))].mean(axis=0) for e in edges.split())]
    sides = [(f"s{side}", [1], [side]) for side in range(1, 7)]
    centres = [[0.5, 0, 1.5], [1, 1, 1.5], [0.5, 2, 1.5], [0, 1, 1.5], [0.5, 1, 0], [0.5, 1, 3]]
    for count in (8, 20, 27):
        block = ("", f"HEX{count}", [np.arange(count) + 1])
        domain = load(file=write_exodus(tmp_path / "a.exo", points, [block], sides))
        assert measure(domain) == approx(6)
        assert list(face_centres(domain).values()) == centres


def test_vtu_in_pieces_as_vtk_writes_it(tmp_path, caplog):
    vtk = pytest.importorskip("vtk")
    image = vtk.vtkRTAnalyticSource()
    image.SetWholeExtent(0, 4, 0, 2, 0, 3)
    grid = vtk.vtkDataSetTriangleFilter()
    grid.SetInputConnection(image.GetOutputPort())
    for writer, name in [
        (vtk.vtkXMLUnstructuredGridWriter(), "a.vtu"),
        (vtk.vtkDataSetWriter(), "a.vtk"),
    ]:
        writer.SetInputConnection(grid.GetOutputPort())
        writer.SetFileName(str(tmp_path / name))
        if name == "a.vtu":
            writer.SetNumberOfPieces(2)
        writer.Write()
        domain = load(file=tmp_path / name)
        assert (measure(domain), face_measure(domain, domain.exterior)) == approx((24, 52))
    assert not caplog.text


def test_vtk_cells_that_cannot_be_read_are_not_left_out(tmp_path):
    path = tmp_path / "a.vtu"
    meshio.Mesh(np.array(BRICK, float), [("triangle", [[0, 1, 2], [0, 2, 3]])]).write(
        path, binary=False
    )
    path.write_text(re.sub(r'(Name="types".*?)5', r"\g<1>6", path.read_text(), count=1, flags=re.S))
    with pytest.raises(InputError, match="type 6"):
        load(file=path)


def test_abaqus_assembly(tmp_path, caplog):
    nodes = "\n".join(f"{10 + n}, {x}., {y}., {z}." for n, (x, y, z) in enumerate(BRICK))
    (tmp_path / "nodes.inc").write_text(nodes + "\n")
    (tmp_path / "a.inp").write_text("""*Heading
** Job name: Job-1
*Part, name=Brick
*Node
*Include, input=nodes.inc
*Element, type=DC3D8
5, 10, 11, 12, 13,
14, 15, 16, 17
*Elset, elset=Gel, generate
5, 5, 1
*End Part
*Assembly, name=Assembly
*Instance, name=Brick-1, part=Brick
*End Instance
*Instance, name=Brick-2, part=Brick
1., 0., 0.
1., 1., 0., 1., 1., 1., 0.
*End Instance
*Instance, name="Brick 3", part=Brick
0., 0., 3.
0.5, 1., 0., 0.5, 1., 1., 180.
*End Instance
*Elset, elset=_Wall_S4, internal, instance="Brick 3"
5,
*Surface, type=ELEMENT, name=Wall
_WALL_S4, S4
*Elset, elset=Low
Brick-1.Gel, Brick-2.5
*Nset, nset=Floor, instance=Brick-2
10, 11, 12, 13
*End Assembly
""")
    domain = load(file=tmp_path / "a.inp")
    regions = {"Gel": 18, "Low": 12, "Brick-1": 6, "Brick-2": 6, "Brick 3": 6}
    assert sizes(domain) == approx(regions | {"Wall": 6, "Floor": 2})
    assert face_centres(domain) == {"Wall": approx([0, 1, 4.5]), "Floor": approx([1.5, 1, 0])}
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", "*NODE\n1,0,0\n9,1,0\n*NGEN\n1,9\n", r"\*NGEN, which is not supported"),
        ("a.inp", "*NODE\n1,0,0\n*ELEMENT,TYPE=U7\n1,1\n", "U7 elements"),
        ("a.inp", "*INCLUDE,INPUT=a.inp\n", "includes itself"),
        ("a.bdf", "GRID           1       2     0.0     0.0     0.0\n", "coordinate systems"),
        ("a.bdf", "GRID,1,,0.,0.,0.\nINCLUDE 'b.bdf'\n", "b.bdf, which is missing"),
        ("a.bdf", "GRID,1,,0.,0.,0.\nCQUADX,1,1,1,1,1,1\n", "CQUADX elements"),
        ("a.bdf", "GRID,1,,0.,0.,0.\nCSHEAR,1,1,1,1,1,1\n", r"0 of its 1 elements \(CSHEAR"),
        ("a.bdf", "BEGIN BULK\nGRID,1,,0.,0.,0.\n", "truncated"),
        ("a.inp", "*Part, name=a\n*Node\n1, 0, 0\n", "truncated"),
        ("a.mesh", "MFEM mesh v1.0\n", "not a Medit mesh"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load(file=tmp_path / name)


def test_nastran_in_three_layouts_with_names(tmp_path):
    (tmp_path / "a.bdf").write_text("""SOL 153
CEND
BEGIN BULK
$HMNAME PROP                   4"gel" 4
GRID           1              0.      0.      0.
GRID    2               2.+0    0.      0.
GRID*                  3                              2.           10.-1
*                     0.
grid,4,,0.,3.,0.
CTRIA3         1       4       1       2       3     45.
CTRIAR,2,5,1,3,4
ENDDATA
""")
    domain = load(file=tmp_path / "a.bdf")
    assert sizes(domain) == approx({"gel": 1, "5": 3})
    assert domain.region_numbers == {"4": "gel"}


def test_medit_keeps_all_digits_and_skips_other_sections(tmp_path):
    (tmp_path / "a.mesh").write_text("""MeshVersionFormatted 1 # from a remesher
Dimension 2
Vertices 3
0 0 1  1E-1 0 1  0 0.3 1
RequiredEdges 1 1
Edges 1 1 2 8
Triangles 1 1 2 3 4
""")
    assert sizes(load(file=tmp_path / "a.mesh")) == approx({"4": 0.015, "8": 0.1}, rel=1e-14)


def dolfin_square(count=4):
    """The points, cells and XML of a square, with its cells in no regular order."""
    points = np.mgrid[0 : count + 1, 0 : count + 1].reshape(2, -1).T / count
    corners = [i * (count + 1) + j for i in range(count) for j in range(count)]
    cells = [[c, c + step, c + count + 2] for c in corners for step in (1, count + 1)]
    cells = np.random.default_rng(3).permutation(cells).tolist()
    vertices = "".join(f'<vertex index="{n}" x="{x}" y="{y}"/>' for n, (x, y) in enumerate(points))
    rows = "".join(
        f'<triangle index="{n}" v0="{c}" v1="{a}" v2="{b}"/>' for n, (a, b, c) in enumerate(cells)
    )
    return points, cells, f"<vertices>{vertices}</vertices><cells>{rows}</cells>"


@pytest.mark.parametrize("numbering", ["by vertices", "as met"])
def test_dolfin_xml_with_its_region_files(tmp_path, caplog, numbering):
    def write(name, body):
        (tmp_path / name).write_bytes(gzip.compress(f"<dolfin>{body}</dolfin>".encode()))

    def markers(dim, values):
        rows = "".join(f'<entity index="{n}" value="{v}"/>' for n, v in enumerate(values))
        return f'<mesh_function type="uint" dim="{dim}">{rows}</mesh_function>'

    points, cells, xml = dolfin_square()
    edges = list(dict.fromkeys(e for cell in cells for e in [*combinations(cell, 2)][::-1]))
    edges = sorted(edges) if numbering == "by vertices" else edges
    for name in ("a.xml.gz", "a_fine.xml.gz"):
        write(name, f'<mesh celltype="triangle" dim="2">{xml}</mesh>')
    write("a_fine_physical_region.xml.gz", markers(2, [9] * len(cells)))
    write("a_physical_region.xml.gz", markers(2, 1 + (points[cells, 0].mean(axis=1) > 0.25)))
    write("a_facet_region.xml.gz", markers(1, 7 * (points[edges, 1].sum(axis=1) == 0)))
    domain = load(file=tmp_path / "a.xml.gz")
    assert sizes(domain) == approx({"1": 0.25, "2": 0.75, "7": 1, "0": 3})
    assert face_centres(domain)["7"] == approx([0.5, 0, 0])
    assert not caplog.text


def test_dolfin_xml_with_markers_inside(tmp_path):
    vertices = "".join(f'<vertex index="{n}" x="{x}"/>' for n, x in enumerate([0, 5, 2]))
    (tmp_path / "a.xml").write_text(f"""<dolfin><mesh celltype="interval" dim="1">
        <vertices>{vertices}</vertices>
        <cells><interval index="0" v0="0" v1="2"/><interval index="1" v0="2" v1="1"/></cells>
        <domains><mesh_value_collection type="uint" dim="0">
        <value cell_index="1" local_entity="0" value="3"/></mesh_value_collection></domains>
        </mesh></dolfin>""")
    domain = load(file=tmp_path / "a.xml")
    assert (describe(domain).cells, face_centres(domain)) == (2, {"3": [5, 0, 0]})


def test_unv_as_salome_writes_it(tmp_path):
    def row(*numbers):
        return "".join(f"{number:10d}" for number in numbers)

    nodes = [
        f"{row(n, 1, 1, 11)}\n{x:25.16E}{y:25.16E}{0:25.16E}"
        for n, (x, y) in enumerate([(0, 0), (2, 0), (2, 1), (0, 3)], 1)
    ]
    # Every element has the property 2, which is no group.
    elements = [row(1, 11, 2, 1, 7, 2), row(0, 1, 1), row(1, 2)]
    elements += [row(2, 11, 2, 1, 7, 2), row(0, 1, 1), row(4, 1)]
    elements += [row(3, 41, 2, 1, 7, 3), row(1, 2, 3), row(4, 41, 2, 1, 7, 3), row(1, 3, 4)]
    groups = [row(1, 0, 0, 0, 0, 0, 0, 1), "floor", row(8, 1, 0, 0)]
    groups += [row(2, 0, 0, 0, 0, 0, 0, 1), "low part", row(8, 3, 0, 0)]
    groups += [row(3, 0, 0, 0, 0, 0, 0, 2), "all", row(8, 3, 0, 0, 8, 4, 0, 0)]
    groups += [row(4, 0, 0, 0, 0, 0, 0, 2), "left", row(7, 1, 0, 0, 7, 4, 0, 0)]
    datasets = {2411: nodes, 2412: elements, 2467: groups}
    lines = [line for k, v in datasets.items() for line in ("    -1", f"{k:6d}", *v, "    -1")]
    (tmp_path / "a.unv").write_text("\n".join(lines) + "\n")
    found = sizes(load(file=tmp_path / "a.unv"))
    assert found == approx({"low part": 1, "all": 4, "floor": 2, "left": 3})
