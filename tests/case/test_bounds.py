"""Interval evaluation, against sampling."""

import numpy as np
import pytest

from subdiffx.case.expressions.operations import COMPARISONS, FUNCTIONS
from subdiffx.case.formula import bind
from subdiffx.runtime.errors import InputError

UNARY = sorted(set(FUNCTIONS) - {"where", "min", "max", "atan2", "mittag_leffler"})
FORMS = [
    *(f"{name}(A)" for name in UNARY),
    *(f"(A {sign} B)" for sign in [*"++--***//^", *COMPARISONS, "and", "or"]),
    *(f"(A)^{power}" for power in (2, 3, 4, 5, -1, -2, -3, 0.5, -0.3)),
    *("(not A)", "(-A)", "(A * A)", "min(A, B)", "max(A, B, C)", "atan2(A, B)"),
    *("where(A, B, C)", "where(A > 0, B, C)"),
    *(f"mittag_leffler(-abs(A), {orders})" for orders in ("0.5", "0.9, -1", "0.7, 0.2")),
]


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "x", f"({rng.normal():.2f})", "(x - 1)"])
    text = rng.choice(FORMS)
    for slot in "ABC":
        text = text.replace(slot, random_text(rng, rng.integers(depth)))
    return text


def test_bounds_hold_every_sample_of_random_expressions_and_their_derivatives():
    rng = np.random.default_rng(5)
    checked = 0
    for _ in range(400):
        try:
            formula = bind(random_text(rng, 3), {})
        except InputError:
            continue
        low = rng.normal(0, 2, (2, 30, 1))
        high = low + 10 ** rng.uniform(-4, 1, low.shape)
        share = np.clip(rng.uniform(-0.2, 1.2, (2, 30, 20)), 0, 1)
        points = dict(zip("xy", np.clip(low + share * (high - low), low, high), strict=True))
        for each in (formula, formula.derivative("x")):
            found = each.bounds({"x": (low[0], high[0]), "y": (low[1], high[1])})
            values = each.evaluate(points)
            assert (found.low <= found.high).all(), str(each)
            with np.errstate(invalid="ignore"):
                slack = 1e-9 * abs(values) + 1e-13
                outside = (values < found.low - slack) | (values > found.high + slack)
            assert not (outside & np.isfinite(values)).any(), str(each)
            checked += 1
    assert checked > 600


@pytest.mark.parametrize(
    ("text", "box", "expected"),
    [
        ("(x - 1)^2", (0, 3), (0, 4, True, True)),
        ("(x - 1) * (x - 1)", (0, 3), (0, 4, True, True)),
        ("exp(-((x - 1) / 1e-9)^2)", (0, 3), (0, 1, True, True)),
        ("exp(-((x - 1) / 1e-9)^2)", (2, 3), (0, 0, True, True)),
        ("(x > 5) / (x - 1) * abs(x - 2)", (0, 3), (0, 0, True, True)),
        ("1 / x", (0, 2), (0.5, np.inf, True, True)),
        ("1 / x", (-1, 2), (-np.inf, np.inf, False, False)),
        ("x > 1", (0, 3), (0, 1, False, False)),
        ("x > 1 or x > -1", (0, 3), (1, 1, True, True)),
        ("abs(x - 1)", (0, 3), (0, 2, False, True)),
        ("abs(x - 1)", (1, 3), (0, 2, True, True)),
        ("max(x - 1, 0)", (0, 3), (0, 2, False, True)),
        ("max(0, x - 1)", (1, 3), (0, 2, True, True)),
        ("min(x, 5 + (x > 1))", (0, 3), (0, 3, True, True)),
        ("where(x < 5, x, x > 1)", (0, 3), (0, 3, True, True)),
        ("where(x > 1, sqrt(x - 1), 7)", (0, 5), (0, 7, False, False)),
        ("sqrt(1 - x) > -1", (0, 3), (0, 1, False, False)),
        ("sqrt(1 - x) > -1", (2, 3), (0, 0, True, True)),
        ("sqrt(1 - x)", (2, 3), (-np.inf, np.inf, True, True)),
        ("sin(x) * x^2", (-np.inf, np.inf), (-np.inf, np.inf, True, True)),
        ("cos(x)", (-np.inf, np.inf), (-1, 1, True, True)),
    ],
)
def test_common_forms_are_tight(text, box, expected):
    assert tuple(bind(text, {}).bounds({"x": box})) == expected


def test_bounds_take_the_shape_of_the_boxes_and_a_function_has_none():
    boxes = {"x": (np.zeros(4), np.ones(4)), "t": (0, 1)}
    assert bind(2.0, {}).bounds(boxes).high.tolist() == [2] * 4
    assert bind("t > 0.5", {}).bounds(boxes).smooth.tolist() == [False] * 4
    assert bind(lambda x: x[0], {}).bounds(boxes) is None
