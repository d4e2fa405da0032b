"""The data are closed forms: one sine mode of a layer decays like E_alpha(-pi^2 D t^alpha)."""

import logging
import math

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import erfcx

from subdiffx import Case, InputError, fit, solve
from subdiffx.case.expressions.mittag_leffler import mittag_leffler
from subdiffx.fitting import search

BOTH = ["equation.alpha", "parameters.D"]
TIMES = np.linspace(0.1, 1, 37)
LAYER = Case(
    parameters={"D": 0.2},
    domain={"shape": "interval", "cells": 8, "degree": 3},
    equation={"alpha": 0.5, "diffusivity": "D", "initial": "sin(pi * x)"},
    time={"end": 1, "steps": 100},
    output={"probes": {"mid": [0.5]}},
    fit={"starts": 1},
)


def mode(t, alpha=0.5, diffusivity=0.2):
    return mittag_leffler(-(np.pi**2) * diffusivity * t**alpha, alpha)


def noise(seed, count=37):
    return np.random.default_rng(seed).standard_normal(count)


CLEAN = {"t": TIMES, "probe_mid": erfcx(np.pi**2 * 0.2 * np.sqrt(TIMES))}
NOISY = {"t": TIMES, "probe_mid": CLEAN["probe_mid"] + 0.003 * noise(0)}


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("alpha", "factor", "stated"), [(0.2, 10, 0), (0.6, 0.1, 1), (0.95, 10, 0)]
)
def test_values_and_errors_are_those_of_fitting_the_closed_form(alpha, factor, stated):
    values = mode(TIMES, alpha) + 0.01 * noise(1)
    deviations = np.full(len(TIMES), 0.012) if stated else None
    data = {"t": TIMES, "probe_mid": values} | ({"std": deviations} if stated else {})
    result = fit(LAYER.updated({"parameters.D": 0.2 * factor}), data, BOTH)
    best, covariance = curve_fit(mode, TIMES, values, [alpha, 0.2], deviations, bool(stated))
    errors = np.sqrt(np.diag(covariance))
    assert result.converged
    assert not result.warnings
    assert np.abs((list(result.values.values()) - best) / errors).max() < 0.1
    assert list(result.stderr.values()) == pytest.approx(errors, rel=0.01)
    correlation = result.summary["correlations"][BOTH[0]][BOTH[1]]
    assert correlation == pytest.approx(covariance[0, 1] / errors.prod(), abs=0.01)
    low, high = result.summary["parameters"][BOTH[0]]["interval"]
    assert low < alpha < high
    assert (high - low) / 2 == pytest.approx((1.96 if stated else 2.03) * errors[0], rel=0.01)
    assert result.summary["solves"] <= 45
    assert result.summary["engine"] == "reduced"
    assert result.case == LAYER.updated(result.values)


def test_times_between_steps_keep_second_order():
    times = np.random.default_rng(2).uniform(0.3, 1, 200)
    data = {"t": times, "probe_mid": erfcx(np.pi**2 * 0.2 * np.sqrt(times))}
    fits = [fit(LAYER.updated({"time.steps": n}), data, "parameters.D") for n in (20, 40)]
    coarse, fine = (abs(result.values["parameters.D"] / 0.2 - 1) for result in fits)
    assert coarse / fine == pytest.approx(4, rel=0.15)
    assert fine < (1 / 40) ** 2


def test_real_units_and_a_start_of_zero():
    # A layer of 100 micrometres, over 1e8 s, so that D t^alpha / L^2 is as in LAYER.
    changes = {
        "domain.bounds": [[0, 1e-4]],
        "time.end": 1e8,
        "parameters": {"D": 2e-12, "c": 0},
        "equation.alpha": 0.4,
        "equation.initial": "c * sin(pi * x / 1e-4) + 1e-9 * sin(pi * x / 1e-4)",
        "output.probes.mid": [5e-5],
    }
    data = {"t": 1e8 * TIMES, "probe_mid": 0.6e-9 * CLEAN["probe_mid"]}
    result = fit(LAYER.updated(changes | {"time.steps": 200}), data, [*BOTH, "parameters.c"])
    assert result.converged
    assert list(result.values.values()) == pytest.approx([0.5, 2e-13, -0.4e-9], rel=0.02, abs=0)


def test_each_curve_is_weighted_by_its_own_noise():
    # The mass is a millionth of the probe in size, and a hundred times more exact.
    case = LAYER.updated(
        {
            "domain.bounds": [[0, 1e-6]],
            "equation.diffusivity": "D * 1e-12",
            "equation.initial": "sin(pi * x / 1e-6)",
            "output.probes.mid": [5e-7],
            "parameters.D": 1,
        }
    )
    data = {
        "t": TIMES,
        "probe_mid": mode(TIMES) + 0.1 * noise(3),
        "mass": 2e-6 / np.pi * (mode(TIMES) + 0.001 * noise(4)),
    }
    both = fit(case, data, "parameters.D")
    alone = fit(case, {name: data[name] for name in ("t", "mass")}, "parameters.D")
    error = alone.stderr["parameters.D"]
    assert both.values == pytest.approx(alone.values, abs=0.2 * error)
    assert both.stderr == pytest.approx(alone.stderr, rel=0.02)


def test_unstated_noise_that_grows_with_the_signal_widens_the_errors():
    times = np.linspace(0.1, 1, 2000)
    exact = mode(times, 0.9, 0.6)
    data = {"t": times, "probe_mid": exact * (1 + 0.01 * noise(5, len(times)))}
    case = LAYER.updated({"equation.alpha": 0.9, "parameters.D": 0.6, "time.steps": 200})
    slope = (mode(times, 0.9, 0.6001) - exact) / 1e-4
    expected = 0.01 * np.linalg.norm(slope * exact) / (slope @ slope)
    assert expected > 1.3 * 0.01 * np.sqrt(np.mean(exact**2) / (slope @ slope))
    assert fit(case, data, "parameters.D").stderr["parameters.D"] == pytest.approx(
        expected, rel=0.1
    )


def test_gaps_disorder_repeats_and_other_names():
    order = np.random.default_rng(6).permutation(2 * len(TIMES))
    data = {
        "Seconds": np.append(np.tile(TIMES, 2)[order], 5.0),
        "Signal": np.append(np.tile(NOISY["probe_mid"], 2)[order], np.nan),
    }
    result = fit(LAYER, data, "parameters.D", columns={"Seconds": "t", "Signal": "probe_mid"})
    assert result.values == pytest.approx(fit(LAYER, NOISY, "parameters.D").values, rel=1e-4)


def test_an_entry_of_a_list():
    # Two equal orders with half the capacity each are one order.
    case = LAYER.updated({"equation.alpha": [0.5, 0.8], "equation.capacity": [0.5, 0.5]})
    result = fit(case, CLEAN, "equation.alpha.1")
    assert result.values["equation.alpha.1"] == pytest.approx(0.5, abs=0.005)


def test_a_start_on_a_bound_is_left():
    result = fit(LAYER.updated({"equation.alpha": 1}), CLEAN, BOTH)
    assert list(result.values.values()) == pytest.approx([0.5, 0.2], rel=0.005)
    assert not result.warnings


def test_bounds_are_reached_exactly_and_reported():
    faster = {"t": TIMES, "probe_mid": np.exp(-2 * TIMES**1.05)}
    result = fit(LAYER, faster, BOTH)
    assert result.converged
    assert result.values["equation.alpha"] == 1
    assert said(result, "equation.alpha sits on its upper bound")
    case = LAYER.updated({"parameters.D": 1})
    result = fit(case, NOISY, BOTH, bounds={"parameters.D": (0.21, None)})
    assert result.values["parameters.D"] == 0.21
    assert result.summary["parameters"]["parameters.D"]["on_bound"]


def test_a_positive_parameter_changes_sign_only_if_its_bounds_allow():
    case = LAYER.updated({"parameters.c": 0.3, "equation.initial": "(1.1 + c) * sin(pi * x)"})
    assert said(fit(case, NOISY, "parameters.c"), "--bounds parameters.c=-inf:inf")
    result = fit(case, CLEAN, "parameters.c", bounds={"parameters.c": (-math.inf, math.inf)})
    assert result.values["parameters.c"] == pytest.approx(-0.1, abs=1e-3)


def test_parameters_that_only_act_together():
    result = fit(LAYER.updated({"parameters.D": 1}), NOISY, [*BOTH, "equation.capacity"])
    pair = fit(LAYER, NOISY, BOTH)
    assert result.converged
    assert said(result, "cannot tell parameters.D and equation.capacity apart")
    _, diffusivity, capacity = result.values.values()
    assert diffusivity / capacity == pytest.approx(pair.values["parameters.D"], rel=1e-3)
    expected = [pair.stderr["equation.alpha"], math.inf, math.inf]
    assert list(result.stderr.values()) == pytest.approx(expected, rel=0.01)


def test_a_short_stretch_of_data_cannot_tell_alpha_from_d():
    times = np.linspace(0.1, 0.104, 37)
    result = fit(LAYER, {"t": times, "probe_mid": mode(times), "std": 0.01 + 0 * times}, BOTH)
    assert said(result, "cannot tell equation.alpha and parameters.D apart: their correlation")


def test_a_number_without_effect():
    case = LAYER.updated({"output.probes.other": [0.3]})
    result = fit(case, NOISY, ["parameters.D", "output.probes.other.0"])
    assert said(result, "do not determine output.probes.other.0")
    assert result.values["output.probes.other.0"] == 0.3
    assert not fit(case, NOISY, "output.probes.other.0").converged


def test_a_parameter_that_moves_a_jump():
    # Sealed, the layer keeps the mass that it starts with.
    changes = {"parameters.w": 0.6, "equation.initial": "x < w", "boundary.default.inflow": 0}
    case = LAYER.updated(changes | {"domain.cells": 400, "time.steps": 50})
    result = fit(case, {"t": TIMES, "mass": 0.3 + 0.001 * noise(7)}, "parameters.w")
    assert result.converged
    assert result.values["parameters.w"] == pytest.approx(0.3, abs=0.002)


def test_refused_trial_points_turn_the_search_back():
    case = LAYER.updated({"parameters.D": -1, "equation.diffusivity": "D + 3"})
    result = fit(case, CLEAN, "parameters.D")
    assert result.converged
    assert result.values["parameters.D"] == pytest.approx(-2.8, abs=1e-3)


def test_a_minimum_beyond_what_can_be_solved():
    case = LAYER.updated({"parameters.D": 1})
    case = case.updated({"equation.capacity": "1 + 1e-9 * sqrt(D - 0.5)", "time.steps": 50})
    result = fit(case, NOISY, "parameters.D")
    assert not result.converged
    assert said(result, "A solve failed with parameters.D = ")
    assert result.values["parameters.D"] == pytest.approx(0.5, rel=0.01)


def test_running_out_of_trials(monkeypatch):
    monkeypatch.setattr(search, "MOST_TRIALS", 2)
    result = fit(LAYER.updated({"parameters.D": 50}), NOISY, BOTH)
    assert not result.converged
    assert said(result, "did not converge")


def test_a_wrong_model_is_pointed_out():
    data = {"t": TIMES, "probe_mid": mode(TIMES, 0.8), "std": 0.001 + 0 * TIMES}
    result = fit(LAYER, data, "parameters.D")
    assert said(result, "times what the standard deviations allow")
    assert said(result, "follow a trend")


def test_a_stray_point_is_pointed_out():
    values = np.where(np.arange(len(TIMES)) == 4, -9, NOISY["probe_mid"])
    result = fit(LAYER, {"t": TIMES, "probe_mid": values}, "parameters.D")
    assert said(result, "of the misfit: probe_mid = -9 at t = 0.2.")


def test_as_many_points_as_parameters():
    result = fit(LAYER, {"t": [1.0], "probe_mid": mode(np.ones(1), 0.5, 0.3)}, "parameters.D")
    assert result.values["parameters.D"] == pytest.approx(0.3, rel=1e-3)
    assert result.stderr["parameters.D"] == math.inf
    assert said(result, "no standard errors")


def test_a_reaction_falls_back_and_each_message_comes_once(caplog):
    changes = {"parameters.k": 2, "equation.reaction": "-k * abs(u)", "solver.tolerance": 1e-3}
    case = LAYER.updated(changes | {"time.steps": 40})
    data = {"Time (s)": TIMES, "probe_mid": mode(TIMES, 0.5, 0.2 + 1 / np.pi**2), "pH": TIMES}
    with caplog.at_level(logging.INFO, "subdiffx"):
        result = fit(case, data, "parameters.k")
    assert result.values["parameters.k"] == pytest.approx(1, rel=0.03)
    for words in ("full engine", "time.steps=100", "times are in s", "not used: pH", "tolerance"):
        assert caplog.text.count(words) == 1
    assert solve(result.case).series["mass"] == pytest.approx(result.solution.series["mass"], 1e-2)


WIDER = LAYER.updated(
    {
        "parameters": {"D": 0.2, "edge": 0.5, "spare": 1},
        "regions.right": {"where": "x > edge", "capacity": [2]},
    }
)
REFUSALS = [
    ({"vary": "time.end"}, "time.end: it shapes the time grid"),
    ({"vary": "domain.bounds.0.1"}, "shapes the mesh"),
    ({"vary": "solver.tolerance"}, "setting of the solver"),
    ({"vary": "parameters.edge"}, "regions.right.where uses it"),
    ({"vary": "parameters.spare"}, "no expression of the case uses it"),
    ({"vary": "parameters.d"}, "did you mean 'D'"),
    ({"vary": "D"}, "parameters.D"),
    ({"vary": "equation.diffusivity"}, "not a number; vary parameters.D"),
    ({"vary": "equation.velocity"}, "does not set it"),
    ({"vary": "equation.projection"}, "not a number"),
    ({"vary": "equation"}, "not a number"),
    ({"vary": "regions.right.capacity"}, "regions.right.capacity.0"),
    ({"vary": "parameters.D, parameters.D"}, "twice"),
    ({"vary": []}, "at least one"),
    ({"bounds": {"equation.source": (0, 1)}}, "is not varied"),
    ({"bounds": {"parameters.D": (2, 1)}}, "from a lower number"),
    ({"bounds": {"parameters.D": (1, 2)}}, "leave out its start, 0.2"),
    ({"bounds": {"parameters.D": 1}}, "two numbers"),
    ({"bounds": {"equation.alpha": (0, 2)}}, "within 0 to 1"),
    ({"data": {"t": [0.5, 1.01], "mass": [1, 1]}}, "t = 1.01, past time.end = 1"),
    ({"data": {"t": [0.5, 0.5, 0.5], "mass": [1, 2, 3]}}, "2 numbers to data at only 1 time;"),
    ({"data": {"t": [0.5, 0.6], "mass": [1]}}, "one length"),
    ({"data": {"t": [0.5, 0.6], "mass": [1, math.inf]}}, "row 2: 'inf' is not a finite"),
    ({"data": {"t": [0.5, 0.6], "mss": [1, 1]}}, "is a column of the case"),
    ({"data": np.ones((3, 2))}, "map column names to arrays"),
    ({"engine": "quick"}, "solver.engine"),
]


@pytest.mark.parametrize(("arguments", "words"), REFUSALS)
def test_refusals(arguments, words):
    with pytest.raises(InputError) as refusal:
        fit(WIDER, **{"data": NOISY, "vary": BOTH} | arguments)
    assert words in str(refusal.value)
