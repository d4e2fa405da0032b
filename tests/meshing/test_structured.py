from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from pytest import approx

from meshes import assert_exterior_agrees_with_dolfinx, face_measure, face_vertices, load, measure
from subdiffx.meshing import describe, fingerprint
from subdiffx.runtime import compat
from subdiffx.runtime.errors import InputError


def cells_in_original_order(mesh):
    return mesh.geometry.x[compat.cell_nodes(mesh)[np.argsort(mesh.topology.original_cell_index)]]


@pytest.mark.parametrize(
    ("shape", "create", "cells"),
    [
        ("interval", dolfinx.mesh.create_unit_interval, [5]),
        ("rectangle", dolfinx.mesh.create_unit_square, [3, 5]),
        ("box", dolfinx.mesh.create_unit_cube, [2, 3, 4]),
    ],
)
def test_cells_are_those_of_dolfinx(shape, create, cells):
    domain = load(shape=shape, cells=cells)
    expected = cells_in_original_order(create(MPI.COMM_SELF, *cells))
    np.testing.assert_allclose(cells_in_original_order(domain.mesh), expected, atol=1e-15)
    assert_exterior_agrees_with_dolfinx(domain)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_sides_lie_exactly_on_the_bounds(unit):
    bounds = np.array([[0.1, 0.7], [-2, 1], [5, 7]]) * unit
    domain = load(shape="box", bounds=bounds.tolist(), cells=[3, 1, 2])
    lengths = bounds[:, 1] - bounds[:, 0]
    assert list(domain.boundaries) == ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]
    for number, (name, rows) in enumerate(domain.boundaries.items()):
        axis, end = divmod(number, 2)
        assert np.all(face_vertices(domain, domain.exterior[rows])[..., axis] == bounds[axis, end])
        assert face_measure(domain, name) / (lengths.prod() / lengths[axis]) == approx(1)
    assert measure(domain) / lengths.prod() == approx(1)


def test_description():
    found = describe(load(shape="rectangle", bounds=[[0, 6], [1, 5]], cells=[2, 1]))
    assert (found.cell_type, found.dimension, found.cells, found.vertices) == ("triangle", 2, 4, 6)
    assert found.bounding_box == ((0, 6), (1, 5))
    assert found.smallest_cell == found.largest_cell == approx(5)
    assert found.boundaries == {"xmin": 1, "xmax": 1, "ymin": 2, "ymax": 2}


def test_fingerprint_tells_meshes_apart():
    plain = fingerprint(load(shape="rectangle", cells=4))
    assert fingerprint(load(shape="rectangle", cells=2, refinements=1)) == plain
    assert fingerprint(load(shape="rectangle", cells=[8, 2])) != plain
    assert fingerprint(load(shape="rectangle", cells=4, bounds=[[0, 1], [0, 1 + 1e-12]])) != plain


def test_size_is_checked_before_anything_is_built():
    def refuse(cells, dim):
        raise InputError(f"{cells:g} cells in {dim}D")

    with pytest.raises(InputError, match=r"^7.2e\+13 cells in 2D"):
        load(shape="rectangle", cells=3_000_000, refinements=1, check_size=refuse)


def test_cells_below_rounding_are_refused():
    with pytest.raises(InputError, match=r"domain.bounds.*double precision"):
        load(shape="interval", bounds=[[1e16, 1e16 + 4]], cells=100)
