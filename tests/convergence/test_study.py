import csv
import logging
import math

from mpi4py import MPI

import numpy as np
import pytest

import launch
from subdiffx import Case, InputError
from subdiffx.cli.main import main
from subdiffx.convergence.rates import remaining_error, slope
from subdiffx.convergence.study import study_space, study_time

MODE = "sin(pi * x)"
DECAY = "mittag_leffler(-pi^2 * t^alpha, alpha) * sin(pi * x)"
TEXT = f"""
[domain]
shape = "interval"
cells = 8
[equation]
alpha = 0.5
initial = "{MODE}"
[time]
end = 0.1
steps = 40
"""


def mode_case(cells, steps=40, degree=1, **equation):
    return Case(
        domain={"shape": "interval", "cells": cells, "degree": degree},
        equation={"alpha": 0.5, "initial": MODE} | equation,
        time={"end": 0.1, "steps": steps},
        solver={"engine": "reduced"},
    )


def in_time(case, steps, schemes=("cn",), reference=None):
    return study_time(case, MPI.COMM_WORLD, steps, schemes, reference, lambda _: None)


def in_space(case, meshes):
    return study_space(case, MPI.COMM_WORLD, meshes, lambda _: None)


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def study(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(TEXT)

    def run(*options, status=0):
        assert main(["study", str(tmp_path / "case.toml"), *options]) == status
        return "".join(capsys.readouterr())

    yield run
    log = logging.getLogger("subdiffx")
    log.handlers, log.propagate = [], True


def test_rates_allow_for_uneven_ratios_and_zero_errors():
    assert slope([1 / 10, 1 / 30], [9.0, 1.0]) == pytest.approx(2)
    assert slope([1, 0.5], [1.0, 0.0]) is None


@pytest.mark.parametrize("order", [0.7, 1.2, 2])
def test_changes_give_the_remaining_error_whatever_the_true_order(order):
    sizes = np.array([1, 0.4, 0.3])
    changes = -np.diff(sizes**order)
    assert remaining_error(sizes, changes, 2) == pytest.approx(0.3**order, rel=1e-3)


def test_a_finer_run_gives_the_same_time_errors_as_the_exact_solution():
    steps, schemes = [20, 30, 70], ["cn", "bdf1"]
    exact = in_time(mode_case(64, degree=3, exact=DECAY), steps, schemes)
    finer = in_time(mode_case(64, degree=3), steps, schemes)
    assert (exact.reference, exact.remarks, finer.remarks) == ("equation.exact", [], [])
    assert finer.reference.startswith("bdf2 with 1,120 steps")
    for one, other, order in zip(exact.curves, finer.curves, (2, 1), strict=True):
        assert one.errors == pytest.approx(other.errors, rel=0.01)
        assert one.rates[1:] == pytest.approx([order, order], abs=0.1)


@pytest.mark.parametrize("steps", [[40, 80], [20, 40, 80]])
def test_a_coarse_mesh_is_named_when_it_stalls_the_time_error(steps):
    case = mode_case(8, exact=DECAY)
    (remark,) = in_time(case, steps).remarks
    assert "mesh dominates" in remark
    freed = in_time(case, steps, reference=1000)
    assert freed.remarks == []
    assert freed.curves[0].rates[-1] == pytest.approx(2, abs=0.1)


def test_a_reference_that_is_too_coarse_is_said_to_be():
    (remark,) = in_time(mode_case(8), [10, 20], reference=30).remarks
    assert "Raise --reference" in remark


def test_a_coarse_step_is_named_when_it_stalls_the_space_error():
    (remark,) = in_space(mode_case(32, steps=4, exact=DECAY), 3).remarks
    assert "time step dominates" in remark


@pytest.mark.parametrize("degree", [1, 3])
def test_a_finer_mesh_gives_the_same_space_errors_as_the_exact_solution(degree):
    exact = in_space(mode_case(2, 1000, degree, exact=DECAY), 3)
    finer = in_space(mode_case(2, 1000, degree), 3)
    assert exact.remarks == finer.remarks == []
    assert finer.reference == "the same steps on 32 cells"
    (curve,) = finer.curves
    assert (curve.counts, curve.sizes) == ([2, 4, 8], [0.5, 0.25, 0.125])
    assert curve.errors == pytest.approx(exact.curves[0].errors, rel=4.0 ** -(degree + 1) + 0.005)
    assert curve.rates[-1] == pytest.approx(degree + 1, abs=0.15)


def test_a_costly_reference_is_halved_only_once(monkeypatch):
    true = in_space(mode_case(8, steps=400, exact=DECAY), 2).curves[0].errors[-1]
    monkeypatch.setattr("subdiffx.convergence.study._CHEAP_UNKNOWNS", 63)
    study = in_space(mode_case(8), 2)
    assert study.reference == "the same steps on 32 cells"
    assert "up to 25%" in study.remarks[0]
    assert 0.75 * true < study.curves[0].errors[-1] < true  # by the triangle inequality


@pytest.mark.parametrize("transfer", [None, 2])
def test_a_study_in_space_with_a_bath_and_a_partition(transfer):
    case = Case(
        domain={"shape": "interval", "cells": 8, "symmetry": "spherical"},
        equation={"alpha": 0.7},
        regions={"core": {"where": "x < 0.5", "partition": 3, "initial": 1}},
        boundary={"xmax": {"bath": 2}},
        time={"end": 0.2, "steps": 10},
    ).updated({"boundary.xmax.transfer": transfer})
    (curve,) = in_space(case, 2).curves
    assert curve.errors[0] / curve.errors[1] == pytest.approx(4, rel=0.1)


def test_meshes_that_cannot_fit_are_refused_before_any_solve():
    case = mode_case(8).updated({"solver.memory_gb": 1})
    with pytest.raises(InputError, match=r"--refine 25 .* memory"):
        study_space(case, MPI.COMM_WORLD, 25, pytest.fail)


def test_the_default_is_a_study_of_the_cases_own_step(study, tmp_path):
    assert "against bdf2 with 640 steps" in study()
    rows = read(tmp_path / "results" / "errors.csv")
    assert list(rows[0]) == ["scheme", "steps", "error", "rate"]
    assert [(row["scheme"], row["steps"]) for row in rows] == [
        ("cn", n) for n in ("10", "20", "40")
    ]
    assert rows[0]["rate"] == ""
    ratio = float(rows[1]["error"]) / float(rows[2]["error"])
    assert float(rows[2]["rate"]) == pytest.approx(math.log2(ratio))
    assert (tmp_path / "results" / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_zero_errors_have_no_rate_and_earlier_results_are_kept(study, tmp_path):
    folder = tmp_path / "results"
    folder.mkdir()
    (folder / "errors.csv").write_text("old")
    (folder / "series.csv").write_text("of a run")
    study("--overwrite", "--set", "boundary.nowhere.value=1", status=2)
    assert "within solver.tolerance" in study("--refine", "2", "--set", "equation.initial=0")
    assert (
        folder / "errors.csv"
    ).read_text() == "cells,h,error,rate\n8,0.125,0.0,\n16,0.0625,0.0,\n"
    assert (folder / "previous-1" / "errors.csv").read_text() == "old"
    assert (folder / "series.csv").read_text() == "of a run"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--steps 10,x", "--steps: 'x'"),
        ("--steps 0,10", "--steps: '0'"),
        ("--steps 2.5", "--steps: '2.5'"),
        ("--steps ,", "--steps: the list is empty"),
        ("--schemes cn,bdf3", "'bdf3' is not one of cn,"),
        ("--steps 20,10 --reference 20", "above the most steps studied, 20"),
        ("--refine 0", "--refine: '0'"),
        ("--refine 5000", "cannot fit"),
        ("--refine 2 --steps 10,20", "one after the other"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(study, tmp_path, options, message):
    assert message in study(*options.split(), status=2)
    assert not (tmp_path / "results").exists()


def test_two_ranks_and_the_other_engine_give_the_same_table(study, tmp_path):
    options = ["--steps", "20,10,20", "--schemes", "CN,l1", "--set", "output.plots=false"]
    study(*options)
    other = [*options, "--engine", "reduced", "-o", "two"]
    done = launch.subdiffx("study", "case.toml", *other, ranks=2, cwd=tmp_path)
    assert done.stdout.count("L2 errors") == 1
    one, two = (read(tmp_path / name / "errors.csv") for name in ("results", "two"))
    assert [row["scheme"] + row["steps"] for row in two] == ["cn10", "cn20", "l110", "l120"]
    errors = [float(row["error"]) for row in one]
    assert [float(row["error"]) for row in two] == pytest.approx(errors, rel=1e-4)
