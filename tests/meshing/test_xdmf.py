import logging

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
from pytest import approx

from meshes import (
    SQUARE,
    assert_exterior_agrees_with_dolfinx,
    face_measure,
    load,
    measure,
    sizes,
    write_msh,
    write_xdmf,
)
from subdiffx.meshing import describe
from subdiffx.runtime.errors import InputError

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
HALVES = [("triangle", [[0, 1, 2], [0, 3, 2]])]


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
def test_mixed_topology_with_tags(tmp_path, caplog, storage):
    caplog.set_level(logging.INFO)
    # The quadrilateral is a dart, which only one of its diagonals can split.
    points = [[0, 0], [2, 0], [0.5, 0.5], [0, 2], [2, 2]]
    cells = [("line", [[0, 1]]), ("quad", [[1, 2, 3, 0]]), ("triangle", [[1, 4, 2], [2, 4, 3]])]
    domain = load(
        file=write_xdmf(tmp_path / "a.xdmf", points, cells, storage, m=[[5], [1], [2, 2]])
    )
    assert {n: measure(domain, c) for n, c in domain.regions.items()} == approx({"1": 1, "2": 3})
    assert face_measure(domain, "5") == approx(2)
    assert "split into triangles" in caplog.text


def test_several_attributes_and_a_facet_file(tmp_path):
    tags = {"layer": [[1, 2]], "rock": [[2, 7]], "porosity": [[0.1, 0.2]]}
    write_xdmf(tmp_path / "a_facets.xdmf", CORNERS, [("line", [[1, 0], [0, 2]])], f=[[3, 4]])
    domain = load(file=write_xdmf(tmp_path / "a.xdmf", CORNERS, HALVES, **tags))
    assert list(domain.regions) == ["layer:1", "layer:2", "rock:2", "rock:7"]
    assert domain.region_numbers == {"1": "layer:1", "7": "rock:7"}
    assert describe(domain).boundaries == {"3": 1, "4": 1}
    assert domain.interior_counts == {"4": 1}


def test_as_dolfinx_writes_it(tmp_path):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, dolfinx.mesh.CellType.hexahedron)
    with dolfinx.io.XDMFFile(mesh.comm, str(tmp_path / "a.xdmf"), "w") as file:
        file.write_mesh(mesh)
        for dim, limit in [(3, 0.6), (2, 0.1)]:
            found = np.sort(dolfinx.mesh.locate_entities(mesh, dim, lambda x, a=limit: x[0] < a))
            tags = dolfinx.mesh.meshtags(mesh, dim, found, np.full_like(found, dim))
            tags.name = f"tags{dim}"
            mesh.topology.create_connectivity(dim, 3)
            file.write_meshtags(tags, *([] if hasattr(tags, "mesh") else [mesh.geometry]))
    domain = load(file=tmp_path / "a.xdmf")
    assert (describe(domain).cell_type, describe(domain).cells) == ("hexahedron", 8)
    assert measure(domain, domain.regions["3"]) == approx(0.5)
    assert face_measure(domain, "2") == approx(1)


@pytest.mark.parametrize(
    ("kind", "shaping"),
    [
        ("triangle6", ""),
        ("quad8", "Recombine Surface{1}; Mesh.SecondOrderIncomplete = 1;"),
        ("quad9", "Recombine Surface{1};"),
        ("tetra10", "Extrude {0, 0, 1} {Surface{1}; Layers{1};}"),
        ("hexahedron20", "Recombine Surface{1}; Mesh.SecondOrderIncomplete = 1; LAYER"),
        ("hexahedron27", "Recombine Surface{1}; LAYER"),
    ],
)
def test_second_order_cells_and_their_refinement(tmp_path, kind, shaping):
    shaping = shaping.replace("LAYER", "Extrude {0, 0, 1} {Surface{1}; Layers{1}; Recombine;}")
    grid = "Transfinite Curve{1:4} = 3; Transfinite Surface{1}; Mesh.ElementOrder = 2;"
    mesh = meshio.read(write_msh(tmp_path / "a.msh", SQUARE + grid + shaping), "gmsh")
    # A quadratic map, which every one of these cells holds exactly, adds 1/3 to the measure.
    x, y, _ = mesh.points.T
    mesh.points[:, :2] = np.column_stack([x + y * y / 3, y - x * x])
    cells = mesh.cells_dict[kind]
    tags = [np.arange(len(cells)) % 2]
    path = write_xdmf(tmp_path / "a.xdmf", mesh.points, [(kind, cells)], m=tags)
    coarse, fine = load(file=path), load(file=path, refinements=1)
    assert measure(coarse) == approx(4 / 3, rel=1e-10)
    assert measure(fine) == approx(4 / 3, rel=1e-10)
    assert measure(fine, fine.regions["1"]) == approx(measure(coarse, coarse.regions["1"]))
    assert_exterior_agrees_with_dolfinx(fine)


def test_curved_triangles_and_quadrilaterals_stay_curved(tmp_path):
    x, y = np.mgrid[0:2.5:0.5, 0:1.5:0.5].reshape(2, -1)
    cells = [("quad9", [[0, 6, 8, 2, 3, 7, 5, 1, 4]]), ("triangle6", [[6, 12, 8, 9, 10, 7]])]
    points = np.column_stack([x, y + x * y])
    domain = load(file=write_xdmf(tmp_path / "a.xdmf", points, cells))
    # The integral of 1 + x over the square and over the triangle.
    assert measure(domain) == approx(3 / 2 + 7 / 6)
    assert len(domain.exterior) == 5


@pytest.mark.parametrize(
    ("cells", "face"),
    [
        (("line", [[0, 1]]), ("vertex", [[1]])),
        (("triangle", [[0, 1, 3]]), ("line", [[1, 3]])),
        (("quad", [[0, 1, 2, 3]]), ("line", [[1, 2]])),
        (("tetra", [[0, 1, 3, 4]]), ("triangle", [[1, 3, 4]])),
        (("hexahedron", [list(range(8))]), ("quad", [[1, 2, 6, 5]])),
    ],
)
def test_refinement_halves_cells_and_keeps_faces(tmp_path, cells, face):
    points = np.concatenate([CORNERS, CORNERS + np.array([0, 0, 1])])
    path = write_xdmf(tmp_path / "a.xdmf", points, [cells, face], m=[[1], [2]])
    coarse, fine = load(file=path), load(file=path, refinements=3)
    dim = fine.mesh.topology.dim
    assert describe(fine).regions == {"1": 8**dim}
    assert describe(fine).boundaries == {"2": 8 ** (dim - 1)}
    assert describe(fine).largest_cell <= 3**0.5 / 8 + 1e-12
    assert measure(fine) == approx(measure(coarse))
    assert face_measure(fine, "2") == approx(face_measure(coarse, "2"))
    assert face_measure(fine, fine.exterior) == approx(face_measure(coarse, coarse.exterior))


@pytest.mark.parametrize(
    ("points", "cells", "gdim", "size", "note"),
    [
        (CORNERS + np.array([0, 0, 5]), HALVES, 2, 1, "z = 5"),
        (CORNERS[:, [0, 2, 1]], HALVES, 3, 1, "surface in 3D"),
        (CORNERS[:, [0, 1, 1]], HALVES, 3, 2**0.5, "surface in 3D"),
        (CORNERS, [("line", [[0, 1], [1, 2], [2, 0]])], 2, 2 + 2**0.5, "curve in 2D"),
        (CORNERS[:, [0, 1, 1]], [("line", [[0, 2]])], 3, 3**0.5, "curve in 3D"),
        (CORNERS, [("line", [[0, 1], [2, 3]])], 2, 2, "2 disconnected parts"),
    ],
)
def test_the_space_that_a_mesh_lies_in(tmp_path, caplog, points, cells, gdim, size, note):
    caplog.set_level(logging.INFO)
    domain = load(file=write_xdmf(tmp_path / "a.xdmf", points, cells))
    assert (domain.mesh.geometry.dim, measure(domain)) == (gdim, approx(size))
    assert note in caplog.text


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_thin_cells_are_not_degenerate_in_any_unit(tmp_path, unit):
    domain = load(file=write_xdmf(tmp_path / "a.xdmf", CORNERS * [unit, 1e-7 * unit, 0], HALVES))
    assert measure(domain) / unit**2 * 1e7 == approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 0], [0.1, 0.3], [0.3, 0.9], [0, 1]], HALVES, r"degenerate cells.*\(1 of them"),
        (CORNERS, [("quad", [[0, 1, 3, 2]])], "degenerate"),
        (CORNERS, [("quad", [[0, 1, 2, 2]])], "degenerate"),
        (CORNERS * 0, [("line", [[0, 1]])], "degenerate"),
        (CORNERS * [1, np.nan, 1], HALVES, "not finite"),
        (CORNERS[:3], HALVES, "nodes that it does not hold"),
        ([*CORNERS, [2, 3, 0]], [("triangle", [[0, 1, 2], [0, 1, 3], [0, 1, 4]])], "overlap"),
    ],
)
def test_faulty_cells(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=message):
        load(file=write_xdmf(tmp_path / "a.xdmf", points, cells))


def test_faulty_files(tmp_path):
    path, data = write_xdmf(tmp_path / "a.xdmf", CORNERS, HALVES), tmp_path / "a.h5"
    data.write_bytes(data.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"a.h5 is damaged"):
        load(file=path)
    data.unlink()
    with pytest.raises(InputError, match=r"a.h5 is missing"):
        load(file=path)
    path.write_text(path.read_text()[:-30])
    with pytest.raises(InputError, match=r"a.xdmf: it is truncated.*line 1"):
        load(file=path)


def grid(name, points, kind, cells, tags=None):
    def item(values):
        text = " ".join(map(str, np.ravel(values)))
        return f'<DataItem Dimensions="{np.size(values)}">{text}</DataItem>'

    tagged = f'<Attribute Name="m" Center="Cell">{item(tags)}</Attribute>' if tags else ""
    return (
        f'<Grid Name="{name}"><Geometry>{item(points)}</Geometry>'
        f'<Topology TopologyType="{kind}">{item(cells)}</Topology>{tagged}</Grid>'
    )


def test_grids_with_points_of_their_own(tmp_path, caplog):
    def read(*grids):
        caplog.clear()
        (tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>")
        return load(file=tmp_path / "a.xdmf")

    caplog.set_level(logging.INFO)
    left = grid("left", CORNERS, "Triangle", HALVES[0][1])
    right = grid("right", CORNERS * [2, 1, 1] + [1, 0, 0], "Triangle", HALVES[0][1])
    end = grid("end", [[3, 1, 0], [3, 0, 0]], "Polyline", [0, 1], tags=[7])
    domain = read(end, f'<Grid GridType="Collection">{left}{right}</Grid>')
    assert sizes(domain) == approx({"left": 1, "right": 2, "7": 1})
    assert face_measure(domain, domain.exterior) == approx(8)
    assert "WARNING" not in caplog.text

    other = grid("other", CORNERS[[0, 1, 3]], "Triangle", [0, 1, 2])
    assert measure(read(left, other)) == approx(1)
    assert "several meshes" in caplog.text and "WARNING" not in caplog.text
    assert measure(read(left, right)) == approx(1)
    assert "'right' is not on the mesh 'left'" in caplog.text


@pytest.mark.parametrize(
    ("mesh", "facets", "found"),
    [
        ("mesh_domains", "mesh_boundaries", True),
        ("volume_mesh", "surface_mesh", True),
        ("mesh", "mf", True),
        ("tube2-cells", "tube2-Facets", True),
        ("tube", "tube2_facets", False),
    ],
)
def test_a_facet_file_with_its_own_numbering(tmp_path, mesh, facets, found):
    write_xdmf(tmp_path / f"{facets}.xdmf", CORNERS[[2, 1]], [("line", [[0, 1]])], f=[[-11]])
    domain = load(file=write_xdmf(tmp_path / f"{mesh}.xdmf", CORNERS, HALVES))
    assert sizes(domain) == ({"-11": 1} if found else {})
