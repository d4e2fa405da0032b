import logging

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc

import subdiffx
from solving import assert_same_series, rough_case
from subdiffx.algebra import methods
from subdiffx.algebra.orthonormal import OrthonormalBasis

MOVING = {"equation__source": "exp(-400 * ((x - t)^2 + (y - 0.5)^2))", "domain__cells": 110}


@pytest.fixture
def large(monkeypatch):
    """Treat small meshes as large ones."""
    monkeypatch.setitem(methods._ALWAYS_FACTORISE, 2, 0)


@pytest.mark.parametrize(("end", "method"), [(1e-6, "cg + bjacobi"), (100, "cg + gamg")])
def test_large_problems_iterate_with_a_preconditioner_that_suits_the_step(large, end, method):
    case = rough_case(domain__cells=40, time__end=end)
    result = subdiffx.solve(case)
    assert result.summary["ksp_method"] == method
    direct = subdiffx.solve(case.updated({"solver.petsc.pc_type": "lu"}))
    assert direct.summary["ksp_method"] == "preonly + lu"
    assert_same_series(result.series, direct.series, 1e-8)


@pytest.mark.parametrize("preconditioner", ["cholesky", "lu", "bjacobi", "gamg"])
@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_size_of_the_matrix_entries_does_not_matter(preconditioner, unit):
    case = rough_case(solver__petsc={"pc_type": preconditioner}, time__steps=10)
    scaled = case.updated({"equation.capacity": unit, "equation.diffusivity": unit})
    assert_same_series(subdiffx.solve(scaled).series, subdiffx.solve(case).series, 1e-8)


def test_a_run_that_needs_many_solves_moves_to_a_factorisation(large):
    assert subdiffx.solve(rough_case(**MOVING)).summary["ksp_method"] == "preonly + cholesky"


def test_a_method_that_fails_gives_way_to_a_factorisation(large, monkeypatch, caplog):
    monkeypatch.setitem(methods._MULTIGRID, "ksp_divtol", 1e-3)
    with caplog.at_level(logging.INFO, "subdiffx"):
        result = subdiffx.solve(rough_case(domain__cells=32, time__steps=20, time__end=100))
    assert "using a factorisation instead" in caplog.text
    assert result.summary["ksp_method"] == "preonly + cholesky"


def test_options_do_not_outlive_their_solve():
    before = PETSc.Options().getAll()
    subdiffx.solve(rough_case(solver__petsc={"pc_type": "jacobi"}))
    assert PETSc.Options().getAll() == before


@pytest.mark.skipif(not hasattr(PETSc.Options, "used"), reason="this PETSc cannot tell")
def test_an_option_that_petsc_never_reads_is_reported(caplog):
    options = {"pc_type": "bjacobi", "sub_pc_type": "icc", "ksp_typ": "cg"}
    subdiffx.solve(rough_case(solver__petsc=options))
    about_options = [text for text in caplog.messages if "petsc" in text]
    assert about_options == ["solver.petsc.ksp_typ has no effect on cg + bjacobi"]


def test_a_span_stays_orthonormal_on_nearly_dependent_vectors():
    x = np.linspace(0, 1, 1000)
    pulses = np.exp(-(((x - np.linspace(0, 1, 150)[:, None]) / 0.008) ** 2))
    vectors = np.vstack((pulses, pulses[:5] + pulses[5:10], np.zeros(1000)))
    span = OrthonormalBasis(MPI.COMM_SELF, 1000, 160)
    coordinates = np.array([span.absorb(vector, 1e-14) for vector in vectors])
    assert span.size == 150
    np.testing.assert_allclose(span.vectors @ span.vectors.T, np.eye(150), 0, 1e-14)
    np.testing.assert_allclose(span.expand(coordinates), vectors, 0, 1e-14)
