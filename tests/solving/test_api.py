import numpy as np
import pytest

import launch
import subdiffx
from solving import assert_same_series, rough_case


def test_every_public_name_exists():
    assert all(getattr(subdiffx, name) for name in subdiffx.__all__)
    with pytest.raises(AttributeError):
        subdiffx.solv  # noqa: B018


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_kept_steps_agree_with_the_series(engine):
    case = rough_case(solver__engine=engine, output__probes={"node": [0.25, 0.5]})
    steps, result = list(subdiffx.steps(case)), subdiffx.solve(case)
    x, y, _ = result.u.function_space.tabulate_dof_coordinates().T
    node = np.argmin(np.hypot(x - 0.25, y - 0.5))
    assert [step.n for step in steps] == list(range(51))
    np.testing.assert_allclose([step.t for step in steps], np.linspace(0, 1, 51), 1e-15)
    np.testing.assert_allclose(
        [step.u.x.array[node] for step in steps], result.series["probe_node"]
    )
    assert steps[-1].values == pytest.approx(
        {name: column[-1] for name, column in result.series.items()}
    )


def test_solving_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subdiffx.solve(rough_case())
    assert not list(tmp_path.iterdir())


def test_functions_give_what_expressions_do():
    written = rough_case(equation__source="cos(t) * y", equation__diffusivity="1 + x")
    called = rough_case(
        equation__initial=lambda x: x[0] <= 0.5,
        equation__source=lambda x, t: np.cos(t) * x[1],
        equation__diffusivity=lambda x: 1 + x[0],
    )
    assert_same_series(subdiffx.solve(called).series, subdiffx.solve(written).series, 1e-9)


def test_a_bare_mesh_is_refused_with_the_remedy():
    mesh = subdiffx.solve(rough_case()).u.function_space.mesh
    with pytest.raises(subdiffx.InputError, match="wrap_mesh"):
        subdiffx.solve(rough_case(), domain=mesh)


def test_ranks_can_solve_different_cases_on_their_own_communicators():
    source = """
        import subdiffx
        from mpi4py import MPI

        world = MPI.COMM_WORLD
        case = subdiffx.Case(
            domain={"shape": "rectangle", "cells": 16},
            equation={"alpha": [0.5, 0.8][world.rank], "initial": "x <= 0.5"},
            time={"end": 1, "steps": 50},
        )
        masses = world.gather(subdiffx.solve(case, comm=MPI.COMM_SELF).series["mass"].tolist()[-1])
        if world.rank == 0:
            print(masses)
    """
    expected = [
        subdiffx.solve(rough_case(equation__alpha=a)).series["mass"][-1] for a in (0.5, 0.8)
    ]
    assert launch.script(source, ranks=2) == pytest.approx(expected, rel=1e-10)
