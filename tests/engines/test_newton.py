"""Old matrices and extrapolated guesses save work, and change no answer."""

import numpy as np
import pytest

import launch
from subdiffx import Case, solve
from subdiffx.engines.jacobian import Jacobian

FRONT = Case(
    domain={"shape": "rectangle", "cells": 34},
    equation={
        "alpha": 0.7,
        "diffusivity": 0.01,
        "reaction": "5 * u * (1 - u)",
        "initial": "exp(-20 * (x^2 + y^2))",
    },
    boundary={"default": {"inflow": 0}},
    time={"end": 0.3, "steps": 60},
)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"equation.reaction": None, "equation.diffusivity": "0.01 * exp(2 * u)"},
        {"equation.reaction": "-2 * u / (0.5 + u)"},
        {"equation.reaction": "-1e3 * u^3", "time.scheme": "bdf2"},
    ],
    ids=["growth", "diffusivity", "pole", "sink"],
)
def test_a_matrix_serves_many_steps_within_the_tolerance(changes, monkeypatch):
    case, calls, linearise = FRONT.updated(changes), [], Jacobian.linearise
    strict = solve(case.updated({"solver.tolerance": 1e-13})).series["mass"]
    monkeypatch.setattr(Jacobian, "linearise", lambda *given: calls.append(linearise(*given)))
    result = solve(case)
    assert result.series["mass"] == pytest.approx(strict, rel=5e-9)
    assert len(calls) < 30
    assert result.summary["ksp_solves"] < 150


@pytest.mark.parametrize("degree", [1, 2])
def test_one_pass_over_the_cells_integrates_a_rate_on_a_body_of_revolution(degree):
    """At alpha = 1, backward Euler gives the mass the integral of the rate: here of 4 pi r^3 t."""
    case = Case(
        domain={"shape": "interval", "cells": 5, "degree": degree, "symmetry": "spherical"},
        equation={"alpha": 1, "initial": 1, "reaction": "x * t + 1e-30 * u"},
        boundary={"default": {"inflow": 0}},
        time={"end": 1, "steps": 4, "scheme": "bdf1"},
    )
    series = solve(case).series
    assert 4 * np.diff(series["mass"]) == pytest.approx(np.pi * series["t"][1:], rel=1e-8)


@pytest.mark.parametrize("domain", [{"shape": "interval", "cells": 1}, FRONT.to_dict()["domain"]])
def test_ranks_agree_even_if_one_has_no_cell(domain):
    changes = {"equation.reaction": "-u / (0.5 + u)", "time.steps": 12}
    case = FRONT.updated(changes | {"domain": domain, "equation.initial": "1 + x"})
    source = f"""
        import subdiffx
        from mpi4py import MPI

        mass = subdiffx.solve(subdiffx.Case(**{case.to_dict()!r})).series["mass"][-1]
        if MPI.COMM_WORLD.rank == 0:
            print(mass)
    """
    alone = solve(case).series["mass"][-1]
    assert launch.script(source, ranks=2) == pytest.approx(alone, rel=1e-8)
