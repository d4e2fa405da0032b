"""A result in Python: values at points, pictures, tables, pickles, and folders opened again."""

import pickle
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import subdiffx
from launch import ROOT, script
from sample_spaces import build_mesh, function_of, lagrange
from subdiffx.results import final_field

SQUARE = subdiffx.Case(
    domain={"shape": "rectangle", "cells": 5},
    equation={"alpha": 0.5, "initial": "1 + x + 2*y"},
    boundary={"default": {"value": "1 + x + 2*y"}},
    time={"end": 1, "steps": 4},
    output={"snapshots": 2, "plots": False},
)


def holding(function):
    return subdiffx.Result(function, {"t": np.ones(1)}, {})


def polynomial(degree):
    return lambda p: (1 + p @ [1.0, -0.5, 0.25]) ** degree


@pytest.mark.parametrize(
    "kind", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
@pytest.mark.parametrize("degree", [1, 3])
def test_a_polynomial_is_found_at_any_point_also_after_pickling(kind, degree):
    mesh, exact = build_mesh(kind, n=2), polynomial(degree)
    result = holding(function_of(lagrange(mesh, degree), exact))
    nodes = mesh.geometry.x
    points = np.vstack(
        [np.random.default_rng(0).dirichlet(np.ones(len(nodes)) / 9, 40) @ nodes, nodes]
    )
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.at(points[:, : mesh.geometry.dim]) == pytest.approx(exact(points), rel=1e-11)


def test_points_keep_their_shape_and_bad_ones_are_refused():
    result = subdiffx.solve(SQUARE)
    assert result.at([0.3, 0.4]) == pytest.approx(2.1)
    assert result.at(np.full((3, 4, 2), 0.5)).shape == (3, 4)
    assert result.at([]).shape == (0,)
    assert result.at([[1, 1], [1.001, 1]], outside=-1) == pytest.approx([4, -1])
    for points, cause in [
        ([[1.001, 0.5]], "outside the domain"),
        ([[0.5, 0.5, 0.1]], "outside the domain"),
        ([0.1, 0.2, 0.3, 0.4], "2 coordinates"),
        ([[np.nan, 0]], "finite"),
        ("centre", "not a list of points"),
    ]:
        with pytest.raises(subdiffx.InputError, match=cause):
            result.at(points)


@pytest.mark.parametrize(
    "domain",
    [
        {"shape": "rectangle", "cells": [7, 5], "degree": 2},
        {"shape": "box", "cells": 3},
        {"shape": "interval", "tolerance": 1e-2},
    ],
)
def test_a_pickled_field_has_its_unknowns_in_the_same_order(domain):
    case = subdiffx.Case(
        domain=domain, equation={"alpha": 0.5, "source": "x"}, time={"end": 1, "steps": 2}
    )
    result = subdiffx.solve(case)
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.u.x.array, result.u.x.array)
    assert copy.summary == result.summary
    assert np.array_equal(copy.series["mass"], result.series["mass"])


def test_kept_results_let_go_of_their_meshes(monkeypatch):
    monkeypatch.setattr(final_field, "_MOST_MESHES", 2)
    used = subdiffx.solve(SQUARE)
    u = used.u
    results = [subdiffx.solve(SQUARE) for _ in range(6)]
    assert sum(result._field._function is not None for result in results) == 3
    assert used.u is u
    assert np.array_equal(results[0].u.x.array, u.x.array)


def test_a_result_describes_itself_briefly_however_many_columns_it_has():
    probes = {f"<p{k}>": [k / 100, 0.5] for k in range(60, 100)}
    result = subdiffx.solve(SQUARE.updated({"output.probes": probes}))
    assert len(repr(result)) < 600
    assert "mass = 2.5" in repr(result)
    assert "probe_&lt;p99&gt;" in result._repr_html_()
    assert list(result.to_pandas()) == list(result.series)
    figure = result.plot()
    assert isinstance(figure, Figure)
    assert figure.axes[0].get_title() == "u at t = 1"


def test_a_case_shows_what_was_given():
    text = repr(SQUARE.updated({"equation.source": np.sin, "boundary.xmin.value": 0}))
    assert "[equation] alpha = 0.5, " in text
    assert "source = <function sin>" in text
    assert "[boundary.xmin] value = 0" in text
    assert "solver" not in text


def test_each_side_of_a_partition_keeps_its_value(tmp_path):
    case = subdiffx.Case(
        domain={"shape": "box", "cells": 2},
        equation={"alpha": 0.5, "initial": 1},
        regions={"coat": {"where": "x > 0.5", "partition": 0.25, "initial": 0.25}},
        boundary={"default": {"inflow": 0}},
        time={"end": 1, "steps": 2},
        output={"directory": tmp_path, "plots": False},
    )
    result = subdiffx.run(case)
    for each in (result, pickle.loads(pickle.dumps(result)), subdiffx.open_results(tmp_path)):
        assert each.at([[0.49, 0.3, 0.2], [0.51, 0.3, 0.2]]) == pytest.approx([1, 0.25])


def test_a_folder_gives_back_what_the_run_held(tmp_path):
    case = SQUARE.updated({"output.directory": tmp_path, "equation.source": 3})
    result = subdiffx.run(case, domain=subdiffx.wrap_mesh(build_mesh("quadrilateral")))
    stored = subdiffx.open_results(tmp_path)
    assert (stored.status, stored.times) == ("finished", [0, 0.5, 1])
    assert stored.series["mass"].tolist() == result.series["mass"].tolist()
    points = [[0.31, 0.47], [0.9, 0.13]]
    assert stored.at(points) == pytest.approx(result.at(points), rel=1e-12)
    first = stored.snapshot(0)
    assert first.values == pytest.approx(1 + first.points @ [1, 2, 0])
    assert stored.plot(0).axes[0].get_title() == "u at t = 0"
    with pytest.raises(subdiffx.InputError, match=r"the nearest is at 0\.5"):
        stored.snapshot(0.4)
    with pytest.raises(subdiffx.InputError, match=r"no series\.csv"):
        subdiffx.open_results(tmp_path / "snapshots")


def test_unfinished_runs_of_the_first_release_open(tmp_path):
    folders = [
        *(ROOT / "tests/fixtures/0.1.0/runs").iterdir(),
        ROOT / "tests/fixtures/format-1/stopped",
    ]
    for folder in filter(lambda folder: folder.is_dir(), folders):
        stored = subdiffx.open_results(folder)
        rows = np.loadtxt(folder / "series.csv", delimiter=",", skiprows=1)
        assert stored.series["t"].tolist() == rows[:, 0].tolist()
        assert len(stored.snapshots) == len(list(folder.glob("snapshots/u-*")))
        assert stored.status in repr(stored)
    last = stored.snapshot()
    assert stored.at(last.points, last.t) == pytest.approx(last.values)
    shutil.copy(folder / "series.csv", tmp_path)
    bare = subdiffx.open_results(tmp_path)
    assert bare.status == "unknown"
    assert bare.plot().axes[0].get_title() == "Mass and L2 norm"


def test_ranks_share_values_and_one_may_pickle_alone():
    source = """
        import json, pickle
        import subdiffx
        from dolfinx import fem
        from mpi4py import MPI

        case = subdiffx.Case(
            domain={"shape": "interval", "cells": 2},
            equation={"alpha": 0.5, "initial": "x"},
            boundary={"default": {"value": "x"}},
            time={"end": 1, "steps": 2},
        )
        result = subdiffx.solve(case)
        values = MPI.COMM_WORLD.allgather(result.at([0, 0.3, 0.5, 1, 2], outside=7).tolist())
        drawn = MPI.COMM_WORLD.allgather(result.plot() is not None)
        if MPI.COMM_WORLD.rank == 0:
            copy = pickle.loads(pickle.dumps(result))
            try:
                copy.u
            except subdiffx.InputError as error:
                print(json.dumps([values, drawn, copy.series["mass"][-1], str(error)]))
    """
    values, drawn, mass, message = script(source, ranks=3)
    assert values == [pytest.approx([0, 0.3, 0.5, 1, 7])] * 3
    assert drawn == [True, False, False]
    assert mass == pytest.approx(0.5)
    assert "no field" in message
