"""Several experiments, profiles, starts and verdicts, on modes that decay like E_alpha."""

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import erfc
from scipy.stats import f as fisher

from subdiffx import Case, InputError, fit
from subdiffx.case.expressions.mittag_leffler import mittag_leffler

BOTH = ["equation.alpha", "parameters.D"]
TIMES = np.linspace(0.1, 1, 25)
LAYER = Case(
    parameters={"D": 0.2, "A": 1},
    domain={"shape": "interval", "cells": 6, "degree": 3},
    equation={"alpha": 0.5, "diffusivity": "D", "initial": "A * sin(pi * x)"},
    time={"end": 1, "steps": 150},
    output={"probes": {"mid": [0.5]}},
    fit={"vary": BOTH, "starts": 1},
)


def mode(t, alpha, diffusivity):
    return mittag_leffler(-(np.pi**2) * diffusivity * t**alpha, alpha)


def noise(seed, count=25):
    """Of one size everywhere, as the textbook's errors assume."""
    return np.random.default_rng(seed).choice([-0.01, 0.01], count)


def assert_as_closed_form(result, function, points, values, start=(0.6, 0.3)):
    best, covariance = curve_fit(function, points, values, start)
    errors = np.sqrt(np.diag(covariance))
    assert result.converged
    assert np.abs((list(result.values.values()) - best) / errors).max() < 0.2
    assert list(result.stderr.values()) == pytest.approx(errors, rel=0.03)


def test_experiments_have_their_own_conditions_and_one_weight(tmp_path):
    # The curves disagree, so any other weights would give other values.
    small, large = mode(TIMES, 0.6, 0.33) + noise(1), 3 * mode(TIMES, 0.6, 0.3) + noise(2)
    np.savetxt(tmp_path / "small.txt", np.column_stack((60 * TIMES + 5, small)))
    data = [
        {"file": tmp_path / "small.txt", "columns": {1: "t", 2: "probe_mid"}, "time": "(t-5) / 60"},
        {"arrays": {"t": TIMES, "probe_mid": large}, "set": {"parameters": {"A": 3}}},
    ]
    result = fit(LAYER, data)
    best, _ = curve_fit(
        lambda t, *values: np.repeat([1, 3], 25) * mode(t, *values),
        np.tile(TIMES, 2),
        np.append(small, large),
        (0.6, 0.3),
    )
    assert list(result.values.values()) == pytest.approx(best, rel=2e-3)
    assert list(result.summary["curves"]) == ["probe_mid (1)", "probe_mid (2)"]
    assert result.summary["scales"] == {}


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"set": {"parameters.a": 2}}, "did you mean 'A'"),
        ({"set": {"parameters.D": 2}}, "is varied, but an experiment sets"),
        ({"time": "t - D"}, "cannot vary parameters.D"),
        ({"time": "0.5"}, "does not use the times"),
        ({"colums": {}}, "did you mean 'columns'"),
        ({"lines": [3, 2]}, "must be [first, last]"),
    ],
)
def test_experiments_that_are_refused(entry, words):
    with pytest.raises(InputError) as refusal:
        fit(LAYER, [{"arrays": {"t": TIMES, "mass": TIMES}, **entry}])
    assert words in str(refusal.value)


def test_profiles_at_several_times_and_at_one():
    def profile(places, alpha, diffusivity):
        return mode(places[0], alpha, diffusivity) * np.sin(np.pi * places[1])

    places = np.array([grid.ravel() for grid in np.meshgrid([0.2, 0.5, 1], np.arange(1, 8) / 8)])
    values = profile(places, 0.6, 0.3) + noise(3, 21)
    data = {"t": places[0], "x": places[1], "u": values}
    assert_as_closed_form(fit(LAYER, data), profile, places, values)
    last = places[0] == 1
    single = fit(LAYER, data, "parameters.D", where="t == 1")
    assert_as_closed_form(
        single, lambda at, d: profile(at, 0.5, d), places[:, last], values[last], 1
    )


@pytest.mark.parametrize(("alpha", "factor"), [(1, 100), (0.05, 0.01), (1, 1e5)])
def test_far_starts_reach_the_same_minimum(alpha, factor):
    values = mode(TIMES, 0.6, 0.3) + noise(4)
    far = LAYER.updated({"equation.alpha": alpha, "parameters.D": 0.3 * factor, "fit.starts": None})
    result = fit(far, {"t": TIMES, "probe_mid": values})
    assert_as_closed_form(result, mode, TIMES, values)
    assert not result.warnings


def test_a_second_minimum_is_reported():
    values = np.sin(0.3 * np.pi) * mode(TIMES, 0.5, 0.2) + noise(5)
    key, case = "output.probes.mid.0", LAYER.updated({"output.probes.mid": [0.2]})
    result = fit(case, {"t": TIMES, "probe_mid": values}, key, bounds={key: (0, 1)}, starts=3)
    [other] = result.summary["other_minima"]
    assert [result.values[key], other["values"][key]] == pytest.approx([0.3, 0.7], abs=0.01)
    assert "A second minimum fits as well" in result.warnings[0]


@pytest.mark.parametrize(("alpha", "seed"), [(0.85, 6), (1, 7), (1, 8)])
def test_the_verdict_on_alpha_is_that_of_the_closed_forms(alpha, seed):
    values = mode(TIMES, alpha, 0.2) + noise(seed)
    test = fit(LAYER, {"t": TIMES, "probe_mid": values}).summary["anomalous"]
    free, _ = curve_fit(mode, TIMES, values, (0.9, 0.2), bounds=(0.01, 1))
    [held], _ = curve_fit(lambda t, d: mode(t, 1, d), TIMES, values, 0.2)
    squares = [np.sum((mode(TIMES, *at) - values) ** 2) for at in (free, (1, held))]
    assert test["supported"] is (alpha < 1)
    assert ("do not support" in test["verdict"]) is (alpha == 1)
    assert test["values_at_1"]["parameters.D"] == pytest.approx(held, rel=2e-3)
    statistic = (squares[1] / squares[0] - 1) * 23
    assert test["f_statistic"] == pytest.approx(statistic, rel=0.1, abs=0.3)
    if test["f_statistic"]:
        assert test["p_value"] == pytest.approx(fisher.sf(test["f_statistic"], 1, 23) / 2)


def test_drifting_noise_is_pointed_out():
    values = mode(TIMES, 0.6, 0.3) + 0.01 * np.sin(14 * TIMES)
    result = fit(LAYER, {"t": TIMES, "probe_mid": values})
    assert "intervals are too narrow" in result.warnings[0]
    assert "allowing for correlated residuals" in result.summary["anomalous"]["verdict"]


def test_a_coarse_mesh_is_pointed_out_with_its_effect():
    # At alpha = 1, a half-space with its face at 1 has u = erfc(x / sqrt(4 D t)).
    changes = {"equation.alpha": 1, "equation.initial": 0, "time.scheme": "bdf2"}
    changes |= {"boundary": {"xmin": {"value": 1}, "xmax": {"value": 0}}, "parameters.D": 0.01}
    case = LAYER.updated(changes | {"output.probes.mid": [0.1], "domain.degree": 1})
    data = {"t": TIMES, "probe_mid": erfc(0.1 / np.sqrt(0.04 * TIMES)) + 0.1 * noise(9)}
    coarse, fine = (fit(case.updated({"domain.cells": n}), data, BOTH[1]) for n in (15, 300))
    assert any("The mesh is too coarse" in warning for warning in coarse.warnings)
    shift = coarse.summary["finer_mesh"]["shifts"][BOTH[1]]
    assert shift == pytest.approx(0.01 - coarse.values[BOTH[1]], rel=0.3)
    assert not fine.warnings
