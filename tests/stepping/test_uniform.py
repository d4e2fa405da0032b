"""The time loop against the formulas, and its orders against exact solutions."""

import logging

import numpy as np
import pytest

import by_hand
import subdiffx
from solving import interior, interval_case, largest_gap, rough_case, slope
from subdiffx.schemes import SCHEMES

CELLS = 16
MASS, _ = by_hand.matrices(CELLS)
LEFT = by_hand.left_half_load(CELLS)


@pytest.fixture(scope="module")
def workspace():
    return subdiffx.Workspace()


def all_steps(workspace, **changes):
    case = interval_case(CELLS, equation__source="(1 + t^1.5) * (x <= 0.5)", **changes)
    return np.array([interior(step.u) for step in workspace.steps(case)])


def load(t):
    return (1 + t**1.5) * LEFT


def time_errors(workspace, expected, counts, **changes):
    cases = [interval_case(CELLS, time__steps=steps, **changes) for steps in counts]
    gaps = [interior(workspace.solve(case).u) - expected for case in cases]
    return [np.sqrt(gap @ MASS @ gap / (expected @ MASS @ expected)) for gap in gaps]


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9, 1])
def test_cn_is_the_three_line_scheme_of_the_paper(workspace, alpha):
    expected = by_hand.three_line_cn(CELLS, alpha, 50, np.linalg.solve(MASS, LEFT), load)
    assert largest_gap(all_steps(workspace, equation__alpha=alpha), expected) < 1e-9


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("alpha", [0.4, 1])
def test_each_scheme_follows_its_formula_in_each_engine_and_history(workspace, scheme, alpha):
    expected = by_hand.any_scheme(scheme, CELLS, alpha, 50, np.linalg.solve(MASS, LEFT), load)
    for engine in ("full", "reduced"):
        for history in ("fast", "exact"):
            solver = {"engine": engine, "history": history}
            found = all_steps(workspace, equation__alpha=alpha, time__scheme=scheme, solver=solver)
            assert largest_gap(found, expected) < 1e-8, solver


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("alpha", [0.3, 0.7])
def test_each_scheme_has_its_declared_order_on_rough_data(workspace, scheme, alpha):
    expected = by_hand.exact_in_time(CELLS, alpha, initial=1)
    # cn-3step has so small a second-order term that it takes more steps to lead.
    steps = [1000, 2000, 4000] if scheme == "cn-3step" else [160, 320, 640]
    errors = time_errors(workspace, expected, steps, equation__alpha=alpha, time__scheme=scheme)
    order = SCHEMES[scheme].order
    assert slope(steps, errors) == pytest.approx(order, abs=0.1)
    assert errors[-1] < steps[-1] ** -order


@pytest.mark.parametrize("alpha", [0.3, 0.7])
def test_cn_is_second_order_for_a_source_that_does_not_fit_the_start(workspace, alpha):
    equation = {"alpha": alpha, "source": "x <= 0.5"}
    steps, expected = [40, 80, 160], by_hand.exact_in_time(CELLS, alpha, source=1)
    errors = time_errors(workspace, expected, steps, equation=equation)
    assert slope(steps, errors) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 0.05 * steps[-1] ** -2


@pytest.mark.parametrize("alpha", [0.2, 0.8, 1])
def test_cn_is_second_order_for_a_sine_mode(alpha):
    rate = 0.2 * np.pi**2
    decay = np.exp(-rate) if alpha == 1 else by_hand.mittag_leffler(-rate, alpha)
    equation = {"alpha": alpha, "diffusivity": 0.2, "initial": "sin(pi*x)", "projection": "ritz"}
    steps = [20, 40, 80]
    results = [subdiffx.solve(interval_case(2000, equation=equation, time__steps=n)) for n in steps]
    errors = [abs(result.series["l2_norm"][-1] * np.sqrt(2) / decay - 1) for result in results]
    assert slope(steps, errors) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 5e-4


def test_the_error_is_second_order_in_space():
    decay = by_hand.mittag_leffler(-2 * np.pi**2, 0.5)
    mode = "sin(pi*x) * sin(pi*y)"
    equation = {"alpha": 0.5, "initial": mode, "exact": f"{decay!r} * {mode}"}
    cells = [8, 16, 32]
    cases = [rough_case(equation=equation, domain__cells=n, time__steps=200) for n in cells]
    errors = [subdiffx.solve(case).series["error_l2"][-1] / decay for case in cases]
    assert slope(cells, errors) == pytest.approx(2, abs=0.05)
    assert errors[-1] < 2e-3


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_a_solution_that_decays_to_nothing_keeps_its_digits(engine):
    equation = {"alpha": 1, "initial": "sin(pi*x)", "projection": "interpolate"}
    time = {"end": 10, "steps": 100, "scheme": "bdf1"}
    case = interval_case(CELLS, equation=equation, time=time, solver__engine=engine)
    norms = subdiffx.solve(case).series["l2_norm"]
    cosine = np.cos(np.pi / CELLS)
    rate = 6 * CELLS**2 * (1 - cosine) / (2 + cosine)
    np.testing.assert_allclose(norms / norms[0], (1 + rate / 10) ** -np.arange(101.0), 1e-8)


def test_the_value_of_an_independent_dolfinx_program():
    """From a separate script with a MUMPS factorisation and the plain history sum."""
    result = subdiffx.solve(rough_case(domain__cells=32, time__steps=20))
    assert result.series["l2_norm"][-1] == pytest.approx(1.248266350537e-02, rel=1e-9)


@pytest.mark.parametrize(
    ("alpha", "steps", "scheme", "initial"),
    [
        (1, 20, "cn", "x <= 0.5"),
        (0.95, 10, "cn", "x <= 0.5"),
        (1, 20, "bdf2", "x <= 0.5"),
        (0.5, 10, "cn", "x <= 0.5"),
        (1, 2000, "cn", "x <= 0.5"),
        (1, 20, "cn", "sin(pi*x)"),
    ],
)
def test_ringing_is_announced_when_it_happens(caplog, alpha, steps, scheme, initial):
    time = {"end": 1, "steps": steps, "scheme": scheme}
    case = interval_case(64, equation={"alpha": alpha, "initial": initial}, time=time)
    with caplog.at_level(logging.WARNING, "subdiffx"):
        *_, last = subdiffx.steps(case)
    rings = np.abs(np.diff(interior(last.u), 2)).max() > 1e-3
    assert ("bdf2" in caplog.text) == rings
    assert rings == (alpha > 0.9 and steps <= 20 and scheme == "cn" and "<=" in initial)
