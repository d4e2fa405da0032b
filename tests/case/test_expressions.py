import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subdiffx.case import Case
from subdiffx.case.expressions.operations import FUNCTIONS
from subdiffx.runtime.errors import InputError

CASE = Case(parameters={"D": 0.3, "τ": 2}, equation={"alpha": 0.5}, time={"end": 1, "steps": 1})
formula = CASE.formula
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
POINTS = dict(zip("xyztu", np.random.default_rng(1).uniform(0.1, 0.9, (5, 20)), strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x * 4", 0.5),
        ("1 - x - 2", -4),
        ("12 / x / 2", 2),
        ("12 / x * 2", 8),
        ("1 + 2 * x^2", 19),
        ("(-x)^3 + x^4", 54),
        ("1 < x <= 3", 1),
        ("4 > x > 3", 0),
        ("(x > 1) + (x > 2) - (x != 3)", 2),
        ("-(x == 3)", -1),
        ("not x > 4 and x < 2", 0),
        ("x > 2 or x > 4 and x > 5", 1),
        ("min(x, 5, 2) + max(x, 1)", 5),
        ("D * τ * alpha + .5e1 + 1.", 6.3),
        ("log(e) + cos(pi * x)", 0),
        ("gamma(x + 1) + erf(x) + erfc(x)", 7),
        ("arctan(x) - atan2(x, 1)", 0),
        ("mittag_leffler(-x, 1, b=2)", (1 - math.exp(-3)) / 3),
        ("where(x > 0, sqrt(x + 1), log(-x))", 2),
        ("where(alpha < 1, x, 1 / 0)", 3),
        ("\u2212x²\u00a0\u00d7 π ≤ 0", 1),
        ("2²³ * 2⁻²⁰", 8),
        (" + ".join(["x"] * 2000), 6000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_value(text, expected):
    assert formula(text).evaluate({"x": 3}) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("name", [n for n in FUNCTIONS if hasattr(math, n) and n != "atan2"])
def test_functions_and_their_slopes_match_the_math_module(name):
    x, exact = 1.3 if name == "acosh" else 0.3, getattr(math, name)
    ours = formula(f"{name}(x)")
    assert ours.evaluate({"x": x}) == pytest.approx(exact(x), rel=1e-14)
    slope = (exact(x + 1e-6) - exact(x - 1e-6)) / 2e-6
    assert ours.derivative("x").evaluate({"x": x}) == pytest.approx(slope, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2x", r"write 2\*x"),
        ("x(1 - x)", r"write x\*\("),
        ("0,5 * x", "not a comma"),
        ("sin(0,5)", "not a comma"),
        ("sine(x)", "did you mean 'sin'"),
        ("ln(x)", "did you mean 'log'"),
        ("d * x", "did you mean 'D'"),
        ("sin x", "is a function"),
        ("np.sin(x)", "no prefix"),
        ("x = 1", "=="),
        ("1 if x else 0", "where"),
        ("(x", "missing"),
        ("x +", "ends early"),
        (" ", "empty"),
        ("where(x, 1)", "3 arguments"),
        ("__import__('os')", "unknown function"),
        ("x.__class__", "unexpected"),
        ("9^9^9^9", "not finite"),
        ("x + 1/0", "not finite"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x*" * 5000 + "x", "nested"),
        ("0<(" * 25 + "x" + ")<1" * 25, "too complicated"),
        ("x+" * 20000, "longer"),
        ("mittag_leffler(x, 1.5)", "a <= 1"),
        ("mittag_leffler(x, t)", "constant"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        formula(text)


def test_shapes_and_fresh_results():
    x = np.linspace(-1, 1, 50_001)
    large = formula("exp(-t) * x^2 + y").evaluate({"x": x[::-1], "y": x, "t": 1})
    assert large == pytest.approx(x**2 / math.e + x, abs=1e-15)
    assert formula("x * t").evaluate({"x": x, "t": [[1], [2]]}).shape == (2, 50_001)
    assert formula("x * t").evaluate({"x": [], "t": 1}).shape == (0,)
    assert formula("2 * D").evaluate({"x": x}).shape == ()
    assert not np.shares_memory(formula("x").evaluate({"x": x}), x)


@pytest.mark.filterwarnings("error")
def test_undefined_values_pass_silently():
    assert str(formula("log(x)").evaluate({"x": [-1, 0]}).tolist()) == "[nan, -inf]"


def test_equality_variables_and_jumps():
    assert len({formula("D*x"), formula("0.3 * (x)"), formula("0.4*x")}) == 2
    assert formula("2 * alpha") == formula(1)
    assert formula("D * x * t").variables == {"x", "t"}
    jumps = {"x < 1": True, "where(y, 1, t)": True, "where(t < 1, x, y)": False, "abs(x)": False}
    assert {text: formula(text).jumps for text in jumps} == jumps


def test_slope_of_a_clipped_root_is_zero_where_it_is_clipped():
    for text in ("sqrt(max(u, 0))", "max(u, 0)^0.5"):
        assert formula(text).derivative("u").evaluate({"u": [-1, 4]}).tolist() == [0, 0.25]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("0", 0),
        ("x*t - t*x", 0),
        ("2*x*t + x*t^2", 1),
        ("t*x + 3*t*y", 1),
        ("(1 + t^1.5) * (x <= 0.5)", 1),
        ("(x + t)^3", 4),
        ("x / (t * (1 + y))", 1),
        ("sin(3*x - t)", 2),
        ("cos(pi * (x - t))", 2),
        ("exp(-t - x^2 / D)", 1),
        ("exp(x + sin(t))", 1),
        ("t < 0.5 and 0.2 < x < 0.6", 1),
        ("where(t < 0.5 or not x < 0.5, x, t)", 3),
        ("where(x > 0.5, t * sqrt(x - 0.5), 1)", 2),
        ("exp(1000 * (x - t))", None),
        ("exp(-(x - t)^2)", None),
        ("x < t", None),
        ("1 / (x + t)", None),
        ("u * t", None),
        ("+".join(f"sin({k}*x) * t^{k}" for k in range(1, 18)), None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_separation(text, count):
    pairs = formula(text).separate()
    assert (pairs if pairs is None else len(pairs)) == count
    assert_same_sum(formula(text), pairs)


def assert_same_sum(whole, pairs):
    if pairs is not None:
        assert all(g.variables <= {"t"} and s.variables <= set("xyz") for g, s in pairs)
        products = [g.evaluate(POINTS) * s.evaluate(POINTS) for g, s in pairs]
        size = 1 + sum(map(abs, products))
        assert np.all(abs(sum(products) - whole.evaluate(POINTS)) <= 1e-12 * size)


def compound(parts):
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / (2 + {}^2)", "-{}", "{}^2", "{}^3", "abs({})"]
    forms += ["sin({})", "cos({})", "exp(-tanh({}))", "min({}, {}, 0.4)", "atan2({}, 3 + x)"]
    forms += ["(1 + x)^sin({})", "mittag_leffler(-{}^2, 0.7, 1.2)", "where(x < 0.5, {}, {})"]
    forms += ["where(t > 0.4 and y < 0.7, {}, {})", "where(not t < 0.3 or x > 0.6, {}, {})"]
    return st.builds(
        lambda form, a, b: f"({form.format(a, b)})", st.sampled_from(forms), parts, parts
    )


expressions = st.recursive(
    st.sampled_from(["x", "t", "y", "0.7", "D", "0"]), compound, max_leaves=8
)


@seeded
@given(expressions)
def test_separation_slope_and_text_agree_with_the_value(text):
    whole = formula(text)
    assert_same_sum(whole, whole.separate())
    above, below = (whole.evaluate(POINTS | {"x": POINTS["x"] + h}) for h in (1e-6, -1e-6))
    assert np.allclose(whole.derivative("x").evaluate(POINTS), (above - below) / 2e-6, 1e-6, 1e-7)
    assert np.allclose(formula(str(whole)).evaluate(POINTS), whole.evaluate(POINTS), 1e-14, 0)


WORDS = [*"xtu()(),,+-*/^<=.019e ", " and ", " not ", "1e308", "where(", "max(", "mittag_leffler("]


@seeded
@given(st.text(max_size=12) | st.lists(st.sampled_from(WORDS), max_size=8).map("".join))
def test_any_text_gives_a_formula_or_an_input_error(text):
    try:
        parsed = formula(text)
    except InputError as error:
        assert str(error)
    else:
        assert parsed.evaluate(POINTS).shape == ((20,) if parsed.variables else ())


def test_python_functions():
    x, y, _, t, u = POINTS.values()
    steady = formula(lambda p, scale=2: scale * p[1])
    assert np.array_equal(steady.evaluate(POINTS), 2 * y)
    assert steady.separate() == [(formula(1), steady)]
    moving = formula(lambda p, time: p[0] * time)
    assert np.array_equal(moving.evaluate(POINTS), x * t)
    assert moving.separate() is None
    assert formula(lambda p: 1).evaluate(POINTS).tolist() == [1] * 20

    reaction = formula(lambda u, p: p[0] * u**3, reaction=True)
    assert reaction.derivative("u").evaluate(POINTS) == pytest.approx(3 * x * u**2, rel=1e-9)
    root = formula(lambda u: u**1.5, reaction=True).derivative("u")
    assert root.evaluate({"u": [0, 4]}) == pytest.approx([0, 3], abs=1e-3)
    with pytest.raises(InputError, match="cannot be differentiated"):
        steady.derivative("x")
    with pytest.raises(InputError, match="one real number for each"):
        formula(lambda p: p).evaluate(POINTS)
