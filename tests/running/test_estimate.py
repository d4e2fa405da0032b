import logging
import math

import numpy as np
import pytest

import subdiffx
from runs import summary
from subdiffx.case import SCHEME_NAMES

CELLS = 8
MODE = "sin(pi * x)"
# On a uniform P1 mesh the mode's interpolant is an exact eigenvector, so all error is from time.
_COSINE = math.cos(math.pi / CELLS)
RATE = 6 * CELLS**2 * (1 - _COSINE) / (2 + _COSINE)
NORM = math.sqrt((2 + _COSINE) / 6)
LOAD = RATE / math.pi**2  # the L2 projection of the mode is this times its interpolant
END = 0.1


def mittag_leffler(z, a, b):
    return math.fsum(z**k / math.gamma(a * k + b) for k in range(170))


def problem(kind, alpha):
    """The equation's keys, and the mode's amplitude at the end."""
    z = -RATE * END**alpha
    if kind == "decay":
        return {"initial": MODE, "projection": "interpolate"}, mittag_leffler(z, alpha, 1)
    power = {"step": 0, "root": 0.3, "smooth": 3}[kind]
    scale = LOAD * math.gamma(power + 1) * END ** (alpha + power)
    return {"source": f"t^{power} * {MODE}"}, scale * mittag_leffler(z, alpha, alpha + power + 1)


def estimate_over_truth(folder, scheme, kind, alpha, steps):
    equation, amplitude = problem(kind, alpha)
    case = subdiffx.Case(
        domain={"shape": "interval", "cells": CELLS},
        equation={"alpha": alpha, **equation},
        time={"end": END, "steps": steps, "scheme": scheme},
        output={"directory": folder, "snapshots": 0, "plots": False},
    )
    result = subdiffx.run(case, estimate_error=True, overwrite=True)
    estimate = summary(folder)["time_error_estimate"]
    assert estimate["relative"] == pytest.approx(estimate["l2"] / result.series["l2_norm"][-1])
    return estimate["l2"] / abs(result.series["l2_norm"][-1] - NORM * amplitude)


@pytest.mark.parametrize("kind", ["decay", "step", "root", "smooth"])
@pytest.mark.parametrize("scheme", SCHEME_NAMES)
def test_the_estimate_is_within_a_factor_of_the_true_error(tmp_path, scheme, kind):
    ratios = [estimate_over_truth(tmp_path, scheme, kind, *run) for run in ((0.5, 20), (0.8, 101))]
    assert np.abs(np.log(ratios)).max() < math.log(1.5), ratios


def test_one_step_is_too_few(make_case, tmp_path):
    with pytest.raises(subdiffx.InputError, match="at least 2"):
        subdiffx.run(make_case("out", {"time.steps": 1}), estimate_error=True)
    assert not (tmp_path / "out").exists()


def test_a_coarse_run_that_fails_does_not_fail_the_run(make_case, caplog):
    growth = {"equation.reaction": "6 * u", "equation.alpha": 1, "time.steps": 6}
    case = make_case("out", growth, {"time.scheme": "bdf1", "equation.diffusivity": 0.01})
    with caplog.at_level(logging.WARNING, "subdiffx"):
        report = subdiffx.run(case, estimate_error=True).summary
    assert report["status"] == "finished"
    assert "time_error_estimate" not in report
    assert "no error estimate" in caplog.text
