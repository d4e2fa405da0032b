import numpy as np
import pytest

from subdiffx.case.compression import ACCURACY, compress
from subdiffx.case.formula import bind

BOX = dict.fromkeys("xyzt", (0.0, 1.0))
WITNESSES = np.random.default_rng(1).random((1000, 3))


def compressed(formula, witnesses=WITNESSES):
    return compress(formula, BOX, np.linspace(0, 1, 101), witnesses)


@pytest.mark.parametrize(
    "text",
    [
        "exp(-200 * ((x - 0.2 - 0.6 * t)^2 + (y - 0.5)^2))",
        "exp(-50 * ((x - 0.5 - 0.3 * cos(3 * t))^2 + (y - 0.5 - 0.3 * sin(3 * t))^2))",
        "(t < 0.5) * (y < 0.5) * exp(-((x - t)^2 + z^2) / 0.05) + (x < 0.3)",
        "sin(5 * x * t)",
        "exp(-x * sqrt(t))",
        "1 / (1 + x * t + y * z * t)",
    ],
)
def test_each_time_keeps_its_relative_accuracy(text):
    random, formula = np.random.default_rng(2), bind(text, {})
    points = dict(zip("xyz", random.random((3, 2000, 1)), strict=True))
    times = {"t": np.append(random.random(50), [3e-11, 1.0])}
    exact = formula.evaluate(points | times)
    found = sum(g.evaluate(times) * s.evaluate(points) for g, s in compressed(formula))
    assert (abs(found - exact).max(axis=0) <= ACCURACY * abs(exact).max(axis=0)).all()


@pytest.mark.parametrize(
    "datum",
    [
        "x < t",
        "abs(x - t)",
        "sqrt(x - t)",
        "exp(-2000 * (x - t)^2)",
        "sin(x * t) + 1e-3 * exp(-1e8 * ((x - t)^2 + (t - 0.4137)^2))",
        lambda x, t: x[0] * t,
    ],
)
def test_what_is_rough_or_may_hide_something_is_left_alone(datum):
    assert compressed(bind(datum, {})) is None


def test_a_domain_that_sees_only_the_tail_is_left_alone():
    formula = bind("exp(-200 * (x - 0.1 - 0.2 * t)^2)", {})
    assert compressed(formula)
    assert compressed(formula, WITNESSES[WITNESSES[:, 0] > 0.8]) is None


def test_an_exponential_splits_where_its_factors_stay_finite():
    assert len(bind("exp(x - t)", {}).separate(BOX)) == 1
    assert bind("exp(1000 * (x - t))", {}).separate(BOX) is None
