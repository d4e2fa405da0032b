"""`domain.sizes`."""

from mpi4py import MPI

import numpy as np
import pytest

from meshes import measure, sizes
from subdiffx import Case, InputError
from subdiffx.meshing import build_domain
from subdiffx.meshing.bisection import diameters
from subdiffx.meshing.whole import WholeMesh
from subdiffx.runtime.bundled import examples_folder

TRIANGLE = {"shape": "polygon", "vertices": [[0, 0], [1, 0], [0, 1]], "mesh_size": 0.3}


def built(domain, **tables):
    case = Case(domain=domain, equation={"alpha": 0.5}, time={"end": 1, "steps": 1}, **tables)
    return build_domain(case, MPI.COMM_SELF)


def test_a_grid_is_graded_across_its_side():
    domain = built({"shape": "box", "cells": [8, 1, 1], "sizes": {"xmax": 1e-4}})
    widths = np.diff(np.unique(domain.mesh.geometry.x[:, 0]))
    assert 0.8e-4 < widths[-1] <= 1e-4
    assert (widths[:-1] / widths[1:]).max() < 1.26
    assert measure(domain) == pytest.approx(1)


def test_cells_grow_from_the_side_of_a_polygon():
    domain = built(TRIANGLE | {"sizes": {"edge1": 0.02}})
    mesh = WholeMesh.of(domain).serial
    heights = mesh.points[mesh.vertices, 1].min(axis=1)
    assert diameters(mesh)[heights == 0].max() <= 0.02
    assert diameters(mesh)[heights > 0.5].min() > 0.05
    assert sizes(domain) == pytest.approx({"edge1": 1, "edge2": 2**0.5, "edge3": 1})


def test_a_region_thinner_than_the_cells_gets_its_own():
    film = {"film": {"where": "0.4 < x < 0.401"}}
    domain = built({"shape": "interval", "cells": 4, "sizes": {"film": 1e-4}}, regions=film)
    ticks = np.sort(domain.mesh.geometry.x[:, 0])
    inside = ticks[np.abs(ticks - 0.4005) < 0.0005 + 1e-12]
    assert inside[[0, -1]] == pytest.approx([0.4, 0.401], abs=1e-12)
    assert np.diff(inside).max() <= 1e-4


def test_the_groups_of_a_geometry_file_survive():
    table = {"file": examples_folder() / "../geometry/chambers.geo", "mesh_size": 0.2}
    plain, graded = built(table), built(table | {"sizes": {"outlet": 0.01}})
    assert sizes(graded) == pytest.approx(sizes(plain))
    assert len(graded.boundaries["outlet"]) >= sizes(plain)["outlet"] / 0.01


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match=r"domain\.sizes\.xmx: no boundary or region"):
        built({"shape": "rectangle", "cells": 2, "sizes": {"xmx": 0.1}})
