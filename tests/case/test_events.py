"""Switches and narrow features, on data whose events are known by construction."""

import math

import numpy as np
import pytest

from subdiffx.case.events import TooManyEventsError, find_events
from subdiffx.case.formula import bind

BOX = {"x": (0, 1), "y": (0, 1)}


def events_of(text, end, **numbers):
    return find_events({"source": bind(text, numbers)}, end, BOX)


def longest_steps(events, end):
    """The times at which a stepper that takes every step as long as it may samples the data."""
    t, samples = 0.0, []
    for stop, last in [*((s.time, s.before) for s in events.switches), (end, events.before_end)]:
        while t < stop:
            t = min(stop, t + events.longest_step(t))
            samples.append(min(t, last))
    return np.array(samples)


@pytest.mark.parametrize(
    ("text", "jumps", "kinks"),
    [
        ("0.1 < t <= 0.3", [0.1, 0.3], []),
        ("(t > 5) * (t < 5.00000000001)", [5, 5.00000000001], []),
        ("t < 1e-15", [1e-15], []),
        ("sqrt(max(t - 1, 0))", [], [1]),
        ("where(t > 1, (t - 1)^0.1, 0)", [], [1]),
        ("(t > 1) * (1 - exp(-(t - 1) / 100))", [], [1]),
        ("1e6 + abs(t - 2)", [], [2]),
        ("min(t, 1, 3 - t, 7)", [], [1, 2]),
        ("(t - 1) / abs(t - 1)", [1], []),
        ("sin(t) > cos(t)", [math.pi / 4, 5 * math.pi / 4, 9 * math.pi / 4], []),
        ("asin(sin(t / 2))", [], [math.pi, 3 * math.pi]),
        ("atan(tan(t / 2))", [math.pi, 3 * math.pi], []),
        ("t > 0", [], []),
        ("sqrt(exp(-100 * t))", [], []),
        ("(t < 2) * (t < 4 or t > 6)", [2], []),
        ("x < t", [], []),
        ("u > t", [], []),
        ("(x < t) * (t < 0.5)", [0.5], []),
        ("(t > 1) * (x < 0.01) * u", [1], []),
        ("max(0, (t - 1) * (1 + x))", [], [1]),
        ("t > 2 + z", [2], []),
    ],
)
def test_switches(text, jumps, kinks):
    switches = events_of(text, 10).switches
    assert [s.time for s in switches if s.jump] == pytest.approx(jumps, rel=5e-16, abs=0)
    assert [s.time for s in switches if not s.jump] == pytest.approx(kinks, rel=5e-16, abs=0)


def test_thousands_of_switches_are_each_bracketed():
    formula = bind("sin(2 * pi * t) > 0", {})
    events = find_events({"value": formula}, 1500.2, {})
    time, before, after, jump = np.array(events.switches).T
    assert time.tolist() == (np.arange(1, 3001) / 2).tolist()
    assert jump.all()
    assert (after - before <= 8 * np.spacing(time)).all()
    assert formula.evaluate({"t": before}).tolist() == [1, 0] * 1500
    assert formula.evaluate({"t": after}).tolist() == [0, 1] * 1500
    assert events.longest_step(0.1) == math.inf


def test_a_switch_that_rounding_blurs_is_found_once():
    switches = events_of("t^2 - 10 * t + 25 < 1e-6", 10).switches
    assert [s.time for s in switches] == pytest.approx([4.999, 5.001], abs=1e-10)


def test_the_last_step_keeps_clear_of_a_switch_at_the_end():
    events = events_of("t < 10", 10)
    assert not events.switches
    assert 10 - 1e-13 < events.before_end < 10


def test_a_front_is_a_switch_at_a_point_and_functions_are_skipped():
    formulas = {"value": bind("x < t", {}), "source": bind(lambda x, t: t > 0.3, {})}
    events = find_events(formulas, 3, BOX, {"value": [{"x": (1, 1)}, {"x": (2, 2)}]})
    assert [s.time for s in events.switches] == [1, 2]


@pytest.mark.parametrize("text", ["sin(2 * pi * t) > 0", "sin(t)", "x * sin(1 / t)"])
def test_hopeless_data_is_refused_by_key(text):
    with pytest.raises(TooManyEventsError, match=r"^source: .* to follow"):
        events_of(text, 1e9)


@pytest.mark.parametrize("text", ["(t < 3) * (sin(2 * pi * t) > 0)", "sin(t) * exp(-t)"])
def test_oscillations_that_have_ended_cost_nothing(text):
    assert len(longest_steps(events_of(text, 1e9), 1e9)) < 100


@pytest.mark.parametrize("end", [1, 1e6])
@pytest.mark.parametrize(
    "text",
    [
        *("3", "x * t", "t^2 - t^3 + 1", "exp(-t)", "1 - exp(-t)", "t^0.3", "1 / sqrt(t + 1)"),
        *("(1 - exp(-t)) / t", "erfc(x / (2 * sqrt(t)))", "u * log(1 + t)", "x < t"),
        "cosh(asin(t))",
        "mittag_leffler(-t^0.5, 0.5) * sin(x)",
        "(t < 0) * exp(-((t - 0.5) / 1e-6)^2)",
    ],
)
def test_harmless_data_hardly_limits_the_step(text, end):
    assert len(longest_steps(events_of(text, end), end)) <= 7


PEAKS = [
    "exp(-((t - c) / w)^2)",
    "1 / (1 + ((t - c) / w)^2)",
    "w^2 / (w^2 + (t - c) * (t - c))",
    "(tanh(4 * (t - c + w) / w) - tanh(4 * (t - c - w) / w)) / 2",
    "(erf(4 * (t - c + w) / w) + erfc(4 * (t - c - w) / w) - 1) / 2",
    "1 / (1 + exp(-9 * (t - c + w) / w)) / (1 + exp(9 * (t - c - w) / w))",
    "1 / cosh((t - c) / w)",
    "exp(-(log(t / c) * c / w)^2)",
    "exp(-abs(t - c) / w)",
    "max(0, 1 - ((t - c) / w)^2)",
    "where(t > c, (t - c) / w * exp(1 - (t - c) / w), 0)",
    "abs(t - c) < w",
    "exp(-((x - 0.5 - (t - c) / w) / 0.01)^2)",
]
SETTINGS = [
    "P",
    "-3 * P * sin(pi * x)",
    "1e3 * (1 + t / T)^2 + P",
    "sin(9 * t / T) - P",
    "u * (1 + P)",
    "sqrt(2 + t / T + P)",
]


def test_no_random_peak_is_stepped_over():
    rng = np.random.default_rng(12)
    for peak in PEAKS:
        for setting in SETTINGS:
            end = 10 ** rng.uniform(-4, 8)
            centre = end * 10 ** rng.uniform(-3, -0.05)
            width = max(centre * 10 ** rng.uniform(-11, -2), 1e-12 * end)
            numbers = {"c": centre, "w": width, "T": end}
            events = events_of(setting.replace("P", f"({peak})"), end, **numbers)
            times = longest_steps(events, end)
            heights = bind(peak, numbers).bounds({"t": (times, times), "x": (0, 1)}).high
            label = (peak, setting, numbers)
            assert heights.max() > 0.7, label
            assert len(times) < 110, label
            assert any(
                abs(f.time - centre) < 2 * width and 0.5 < f.width / width < 3
                for f in events.features
            ), label


@pytest.mark.parametrize("text", ["sin(2 * pi * t)", "9 * t + cos(2 * pi * (t - 5 * x))"])
def test_an_oscillation_is_not_aliased(text):
    steps = np.diff(longest_steps(events_of(text, 64), 64))
    assert steps[:-1].max() < 0.25
    assert len(steps) < 8 * 64


def test_features_name_their_key():
    formulas = {"a": bind("exp(-((t - 5) / 1e-6)^2)", {}), "b": bind("t < 1e-3", {})}
    pulse, peak = find_events(formulas, 10, {}).features
    assert pulse == ("b", pytest.approx(5e-4), pytest.approx(1e-3))
    assert peak == ("a", pytest.approx(5), pytest.approx(2e-6 * math.log(2) ** 0.5, rel=0.05))
