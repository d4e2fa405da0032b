"""Fits in which the solver chooses the steps or the mesh, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import erfc

from subdiffx import Case, InputError, fit
from subdiffx.case.expressions.mittag_leffler import mittag_leffler
from subdiffx.running.api import HeldMesh

MODE = Case(
    parameters={"D": 0.2},
    domain={"shape": "interval", "cells": 5, "degree": 3},
    equation={"alpha": 0.5, "diffusivity": "D", "initial": "sin(pi * x)"},
    time={"end": 1e3, "tolerance": 1e-4},
    output={"probes": {"mid": [0.5]}},
    fit={"starts": 1},
)
PULSE = MODE.updated(
    {
        "parameters": {"D": 0.2, "start": 100.3, "length": 0.7},
        "equation.initial": 0,
        "equation.source": "sin(pi * x) * (t > start) * (t < start + length)",
        "time.tolerance": 1e-3,
    }
)


def mode(t, alpha, diffusivity):
    return mittag_leffler(-(np.pi**2) * diffusivity * t**alpha, alpha)


def pulse(t, start, length):
    on, off = (mode(np.maximum(t - at, 0), 0.5, 0.2) for at in (start, start + length))
    return (off - on) / (0.2 * np.pi**2)


def noisy(values, size=0.005):
    return values + np.random.default_rng(1).choice([-size, size], len(values))


def assert_as_closed_form(result, function, times, values, truth):
    best, covariance = curve_fit(function, times, values, truth)
    errors = np.sqrt(np.diag(covariance))
    assert result.converged
    assert not result.warnings
    assert np.abs((list(result.values.values()) - best) / errors).max() < 0.1
    assert list(result.stderr.values()) == pytest.approx(errors, rel=0.03)


def test_eight_decades_with_a_gain_and_an_offset():
    def signal(t, alpha, diffusivity, gain, offset):
        return gain * mode(t, alpha, diffusivity) + offset

    times, truth = np.geomspace(1e-5, 1e3, 25), (0.6, 0.3, 2, -0.1)
    values = noisy(signal(times, *truth))
    case = MODE.updated(
        {"parameters.A": 1, "parameters.B": 0, "output.derived": {"I": "A * probe_mid + B"}}
    )
    keys = "equation.alpha,parameters.D,parameters.A,parameters.B"
    result = fit(case, {"t": times, "I": values}, keys)
    assert_as_closed_form(result, signal, times, values, truth)
    assert result.summary["anomalous"]["supported"]
    assert pickle.loads(pickle.dumps(result)).values == result.values


def test_the_start_and_length_of_a_late_pulse():
    times = np.linspace(99.53, 103, 25)
    values = noisy(pulse(times, 100, 1.2))
    result = fit(PULSE, {"t": times, "probe_mid": values}, "parameters.start,parameters.length")
    assert_as_closed_form(result, pulse, times, values, (100, 1.2))


def test_steps_that_are_taken_again_give_the_exact_slope():
    times = np.array([100.6, 101.5, 103])
    case = PULSE.updated({"output.rows": times.tolist(), "time.end": 103})
    held = HeldMesh(case)
    here, plan = held.follow(case, None)
    there, same = held.follow(case.updated({"parameters.start": 100.3 + 1e-6}), plan)
    change = there.series.by_column()["probe_mid"] - here.series.by_column()["probe_mid"]
    exact = pulse(times, 100.3 + 1e-6, 0.7) - pulse(times, 100.3, 0.7)
    assert same is plan
    assert change[1:] == pytest.approx(exact, rel=0.01)
    assert held.follow(case.updated({"parameters.length": 5}), plan)[1] is not plan


def test_a_run_that_repeats_gives_the_rows_of_its_last_steps():
    changes = {"equation.alpha": 1, "time": {"end": 9, "tolerance": 1e-3}}
    case = MODE.updated(
        changes | {"equation.source": "sin(pi * x) * cos(3 * t)", "parameters.D": 0.01}
    )
    held = HeldMesh(case)
    assert held.solve(case).summary["repeats"]
    first, plan = held.follow(case, None)
    assert held.follow(case, plan)[0].series.rows == pytest.approx(first.series.rows, abs=1e-8)


def test_a_mesh_chosen_for_a_far_start_is_chosen_again():
    def front(t, diffusivity):
        return erfc(0.003 / np.sqrt(4 * diffusivity * t))

    case = Case(
        parameters={"D": 0.1},
        domain={"shape": "interval", "tolerance": 1e-3},
        equation={"alpha": 1, "diffusivity": "D"},
        boundary={"xmin": {"value": 1}, "xmax": {"value": 0}},
        time={"end": 1, "tolerance": 1e-4},
        output={"probes": {"near": [0.003]}},
    )
    times = np.linspace(0.2, 1, 12)
    values = noisy(front(times, 1e-5))
    result = fit(case, {"t": times, "probe_near": values}, "parameters.D", starts=1)
    assert_as_closed_form(result, front, times, values, [1e-5])


def test_equal_steps_that_bias_the_fit_are_pointed_out():
    times = np.linspace(0.3, 1, 15)
    case = MODE.updated({"time": {"end": 1, "steps": 20, "scheme": "bdf1"}, "output.rows": 2})
    values = noisy(mode(times, 0.5, 0.3), 1e-4)
    result = fit(case, {"t": times, "probe_mid": values}, "parameters.D")
    assert any("The time steps are too long" in warning for warning in result.warnings)
    shift = result.summary["finer_steps"]["shifts"]["parameters.D"]
    assert shift == pytest.approx(0.3 - result.values["parameters.D"], rel=0.35)


def test_a_table_is_no_expression_whatever_its_name(tmp_path):
    (tmp_path / "a b.csv").write_text("t,c\n0,0\n1,1\n")
    case = MODE.updated({"tables.value": {"file": tmp_path / "a b.csv"}})
    with pytest.raises(InputError, match="cannot fit 2 numbers"):
        fit(case, {"t": [1], "mass": [1]}, "equation.alpha,parameters.D")
