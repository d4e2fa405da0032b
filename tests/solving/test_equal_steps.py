"""A run with equal steps is right, or a warning names the cause and the remedy."""

import re

import numpy as np
import pytest
from scipy import special

import launch
import modal
import subdiffx


def sealed(steps=100, end=20, alpha=0.5, tables=None, **equation):
    """u stays even in space, so the mass obeys an ordinary equation."""
    return subdiffx.Case(
        domain={"shape": "interval", "cells": 4},
        equation={"alpha": alpha, **equation},
        boundary={"default": {"inflow": 0}},
        time={"end": end, "steps": steps},
        tables=tables or {},
    )


def warnings_of(case):
    return subdiffx.solve(case).summary["warnings"]


def number_after(words, text):
    return float(re.search(rf"{words} (-?\d+(\.\d+)?(e[-+]\d+)?)", text)[1])


@pytest.mark.parametrize(
    ("source", "when", "width"),
    [
        ("100 * (1.05 <= t < 1.15)", 1.1, 0.1),
        ("100 * (t < 0.01)", 0.005, 0.01),
        ("1 + 1e7 * exp(-((t - 13.37) / 1e-6)^2)", 13.37, 1.67e-6),
        ("100 * (x < 0.5) * exp(-((t - 3) / 0.01)^2)", 3, 0.0167),
        ("sin(10 * pi * t)^2", 0.05, 0.05),
    ],
)
def test_a_pulse_between_the_steps_is_named(source, when, width):
    (warning,) = warnings_of(sealed(source=source))
    assert warning.startswith("equation.source has a pulse") and "Leave out time.steps" in warning
    assert number_after("at t =", warning) == pytest.approx(when, abs=width)
    assert number_after("lasts only", warning) == pytest.approx(width, rel=0.3)


def test_data_that_no_stepper_could_follow_still_run():
    (warning,) = warnings_of(sealed(source="sin(1e9 * t) > 0"))
    assert "equation.source" in warning and "too often" in warning


def test_a_long_table_is_named_only_if_the_steps_miss_something():
    t = np.linspace(0, 20, 2001)
    noise = np.random.default_rng(0).standard_normal(t.size)

    def warnings(values):
        return warnings_of(
            sealed(source="f(t)", tables={"f": {"points": np.c_[t, values].tolist()}})
        )

    assert not warnings(1 + np.sin(t / 3) + 0.003 * noise)
    (warning,) = warnings(1 + noise)
    assert "equation.source" in warning


def test_the_switches_of_a_python_function_tell_of_its_pulse():
    case = sealed(source=lambda t: 100.0 * (1.05 <= t < 1.15))
    (warning,) = warnings_of(case.updated({"time.switches": [1.05, 1.15]}))
    assert "from t = 1.05 that lasts only 0.1" in warning


@pytest.mark.parametrize(
    "changes",
    [
        {"source": "sin(t)"},
        {"source": "t^2"},
        {"source": "1 + 1e-6 * sin(300 * t)"},
        {"source": "exp(-(t - 5)^2)"},
        {"source": "min(t / 3.3, 1)"},
        {"source": "t > 5.01", "steps": 2000},
        {"initial": 300},
        {"initial": "cos(pi * x)", "diffusivity": 1e-3, "alpha": 1},
        {"initial": 0.1, "reaction": "u * (1 - u)", "steps": 200},
        {"steps": 1, "source": "t"},
        {},
    ],
    ids=str,
)
def test_a_sound_run_is_quiet(changes):
    assert not warnings_of(sealed(**changes))


def test_a_jump_is_named_with_about_its_error():
    result = subdiffx.solve(sealed(source="t > 5.01", steps=40))
    (warning,) = result.summary["warnings"]
    t, mass = result.series["t"], result.series["mass"]
    errors = np.abs(mass - np.sqrt(np.maximum(t - 5.01, 0)) / special.gamma(1.5))
    assert "jump at t = 5.01" in warning
    assert errors.max() < number_after("off by", warning) < 3 * errors.max()
    assert errors[t >= number_after("the row at t =", warning)].max() < 0.015 * mass[-1]


@pytest.mark.parametrize(
    ("alpha", "scheme"), [(0.5, "cn"), (0.8, "cn"), (0.3, "bdf2"), (1, "bdf2")]
)
def test_early_rows_are_named_with_their_error_and_the_first_good_row(alpha, scheme):
    rows = (np.arange(1, 101) / 100).tolist()
    problem = modal.Problem(1.0, rows, (alpha,), initial=(1.0, 0.0, 1.0))
    changes = {"time.steps": 100, "time.scheme": scheme, "output.rows": None}
    result = subdiffx.solve(subdiffx.Case(**problem.tables()).updated(changes))
    (warning,) = result.summary["warnings"]
    column = re.match(r"The first rows are far off: (\w+)", warning)[1]
    errors = np.abs(result.series[column][1:] - problem.exact()[0][column])
    row = rows.index(number_after("at t =", warning))
    assert number_after("by about", warning) == pytest.approx(errors[row], rel=0.15)
    first = rows.index(number_after("the row at t =", warning))
    shares = np.max(list(modal.errors(problem, result.series).values()), axis=0)
    assert shares[first:].max() < 0.02 < shares[first // 3 :].max()


def test_only_the_rows_that_were_asked_for_are_judged():
    case = subdiffx.Case(**modal.Problem(1.0, [0.5, 1.0], initial=(1.0, 0.0, 1.0)).tables())
    case = case.updated({"time.steps": 100})
    assert not warnings_of(case)
    (warning,) = warnings_of(case.updated({"output.rows": [1e-4, 0.5, 1.0]}))
    assert "at t = 0.0001" in warning and "the row at t = 0.5 on" in warning


def test_ranks_agree_on_the_warnings():
    """Two cells leave the third rank with none."""
    script = """
    import json, subdiffx
    from mpi4py import MPI

    found = [
        subdiffx.solve(subdiffx.Case(
            domain={"shape": "interval", "cells": 2},
            equation={"alpha": 0.5, "initial": 1, "source": source},
            time={"end": 20, "steps": 20},
        )).summary["warnings"]
        for source in ("9 * (5.1 < t < 5.2)", "9 * (t > 12.5)")
    ]
    everyone = MPI.COMM_WORLD.gather(found)
    if everyone:
        print(json.dumps(everyone))
    """
    (pulse, jump), *others = launch.script(script, ranks=3)
    assert others == [[pulse, jump]] * 2
    assert "pulse" in pulse[0] and "jump at t = 12.5" in jump[-1]
