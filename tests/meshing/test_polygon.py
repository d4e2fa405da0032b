import numpy as np
import pytest
from pytest import approx

from meshes import face_measure, load, measure
from subdiffx.meshing import describe
from subdiffx.runtime.errors import InputError

SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4]]
HOLE = [[1, 1], [2, 1], [2, 2], [1, 2]]


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e3, 5e6)])
def test_clockwise_closed_polygon_with_holes(unit, origin):
    def placed(ring):
        return (origin + unit * np.array(ring)).tolist()

    outline = [[0, 0], [0, 3], [0, 6], [8, 0], [0, 0]]
    holes = [HOLE, [[3, 1], [3, 2], [4, 1], [3, 1]]]
    domain = load(shape="polygon", vertices=placed(outline), holes=[placed(h) for h in holes])
    lengths = {name: face_measure(domain, name) / unit for name in domain.boundaries}
    assert lengths == approx(
        {"edge1": 3, "edge2": 3, "edge3": 10, "edge4": 8, "hole1": 4, "hole2": 2 + 2**0.5}
    )
    assert measure(domain) / unit**2 == approx(22.5)
    assert 3000 < describe(domain).cells < 6000


def test_mesh_size_is_followed_and_foretold():
    calls = []
    domain = load(
        shape="polygon", vertices=SQUARE, mesh_size=0.2, check_size=lambda *a: calls.append(a)
    )
    found = describe(domain)
    assert 0.15 < found.smallest_cell <= found.largest_cell < 0.3
    assert calls[0] == (approx(found.cells, rel=0.15), 2)


def test_short_edges_make_small_cells_only_nearby():
    angles = np.arange(400) * np.pi / 200
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    found = describe(load(shape="polygon", vertices=circle.tolist(), mesh_size=0.2))
    assert found.smallest_cell < 0.03 < 0.15 < found.largest_cell
    assert found.cells < 3000


@pytest.mark.parametrize(
    ("vertices", "holes", "message"),
    [
        ([[0, 0], [1, 1], [1, 0], [0, 1]], [], "crosses or touches itself, at edges 1 and 3"),
        ([[0, 0], [4, 0], [4, 4], [2, 0], [0, 4]], [], "touches itself"),
        ([[0, 0], [1, 1], [2, 2]], [], "touches itself"),
        ([[0, 0], [2, 0], [1, 0], [1, 1]], [], "touches itself"),
        ([[0, 0], [1, 0], [1, 0], [0, 1]], [], "vertex 2 is repeated"),
        ([[0, 0], [1, 0], [0, 0]], [], "at least 3"),
        (SQUARE, [[[5, 5], [6, 5], [6, 6]]], "hole 1 is outside"),
        (HOLE, [SQUARE], "hole 1 is outside"),
        (SQUARE, [[[3, 1], [5, 1], [3, 2]]], "hole 1 crosses or touches the outline"),
        (SQUARE, [HOLE, [[1.5, 1.5], [3, 1.5], [3, 3]]], "hole 2 overlaps or touches hole 1"),
        (SQUARE, [[[1.2, 1.2], [1.8, 1.2], [1.5, 1.8]], HOLE], "hole 1 overlaps hole 2"),
    ],
)
def test_refusals(vertices, holes, message):
    with pytest.raises(InputError, match=message):
        load(shape="polygon", vertices=vertices, holes=holes)
