"""Python functions as data, and parameters that nothing uses."""

import math

import numpy as np
import pytest

from subdiffx.case import Case, load_case
from subdiffx.case.formula import bind
from subdiffx.runtime.errors import InputError

POINT = {"x": [2.0, 2.0], "y": 3.0, "z": 0.0, "t": 5.0, "u": [7.0, 7.0]}


@pytest.mark.parametrize(
    ("function", "reaction", "expected"),
    [
        (lambda t: t, False, 5),
        (lambda time: math.floor(time), False, 5),
        (lambda t, x: t * x[1], False, 15),
        (lambda u: u, False, 7),
        (lambda x, t, u: x[0] + t * u, False, 37),
        (lambda p, u: p[0] * u, False, 14),
        (lambda p, s: p[0] * s, False, 10),
        (lambda x, u=4: x[0] * u, False, 8),
        (lambda x, t=0: x[0] * t, False, 10),
        (lambda x: x, True, 7),
        (np.negative, True, -7),
        (lambda c, p, s: c * p[0] + s, True, 19),
        (lambda c, t: c * t, True, 35),
        (lambda x, u: x[1] * u, True, 21),
    ],
)
def test_parameters_go_by_name_and_otherwise_by_position(function, reaction, expected):
    assert np.all(bind(function, {}, reaction=reaction).evaluate(POINT) == expected)


@pytest.mark.parametrize(
    ("function", "reaction", "cause"),
    [
        (lambda x, y: x * y, False, "position comes as one array"),
        (lambda t, p: t, False, "ambiguous"),
        (lambda u, k: u, False, "ambiguous"),
        (lambda t, time: t, False, "ambiguous"),
        (lambda x, t: x, True, "ambiguous"),
        (lambda: 1, False, r"must have the form f\(x\) or f\(x, t\)"),
        (lambda x, *, t: t, False, "keyword-only"),
    ],
)
def test_an_unclear_form_is_refused(function, reaction, cause):
    with pytest.raises(InputError, match=cause):
        bind(function, {}, reaction=reaction)


def test_a_function_of_time_separates_and_sees_one_time_at_a_call():
    pulse = bind(lambda t: 1 if t < 5 else 0, {})
    assert pulse.separate() == [(pulse, bind(1, {}))]
    assert pulse.evaluate({"t": [[4, 6]]}).tolist() == [[1, 0]]


def test_the_slope_finds_u_among_the_arguments():
    slope = bind(lambda x, t, u: x[0] * t * u**2, {}).derivative("u")
    assert slope.evaluate(POINT) == pytest.approx([140, 140])


CASE = Case(
    parameters={"D": 1, "k": 2, "spare": 3, "e5": 4},
    domain={"shape": "interval"},
    equation={"alpha": 0.5, "diffusivity": "1e5 * D²"},
    boundary={"default": {"transfer": "2*k"}},
    time={"end": 1, "steps": 2},
)


def test_a_new_parameter_that_nothing_uses_is_reported_once(caplog):
    assert CASE.unused_parameters == ["spare", "e5"]
    CASE.updated({"parameters.spare": 2, "parameters.q": 1, "equation.source": "q"})
    assert not caplog.records
    for value in range(3):
        CASE.updated({"parameters.d": value}).updated({"parameters.d": 9})
    [record] = caplog.records
    assert record.name == "subdiffx"
    assert "parameters.d is new" in record.message
    assert "did you mean parameters.D?" in record.message


def test_an_override_is_reported_on_the_first_rank_alone(caplog, tmp_path, monkeypatch):
    path = tmp_path / "case.toml"
    path.write_text(CASE.to_toml(tmp_path))
    load_case(path, {"parameters.spare": 1})
    load_case(path, {"parameters.diffusivity": 1})
    monkeypatch.setenv("PMI_RANK", "1")
    monkeypatch.setenv("PMI_SIZE", "2")
    load_case(path, {"parameters.diffusivity": 1})
    [message] = caplog.messages
    assert "did you mean equation.diffusivity?" in message
