"""Error-controlled steps meet their tolerance in every column of every row."""

import tracemalloc

import numpy as np
import pytest
from scipy import integrate, special

import modal
import subdiffx
from modal import Factor, Problem
from subdiffx.stepping.controlled.controller import Controller


def decades(count, end=1.0):
    return [float(f"{t:.6g}") for t in end * np.geomspace(10.0**-count, 1, 1 + 3 * count)]


def solve(problem, tolerance, engine="full"):
    changes = {"time.tolerance": tolerance, "solver.engine": engine}
    return subdiffx.solve(subdiffx.Case(**problem.tables()).updated(changes))


def worst(problem, result):
    return max(column.max() for column in modal.errors(problem, result.series).values())


def sealed(end, rows=None, alpha=0.5, time=None, **equation):
    """u stays even in space, so the mass obeys an ordinary equation."""
    return subdiffx.Case(
        domain={"shape": "interval", "cells": 2},
        equation={"alpha": alpha, **equation},
        boundary={"default": {"inflow": 0}},
        time={"end": end, **(time or {})},
        output={"rows": rows},
    )


def half_integral_of_pulse(t, start, end):
    return 2 / np.pi**0.5 * (np.maximum(t - start, 0) ** 0.5 - np.maximum(t - end, 0) ** 0.5)


@pytest.mark.parametrize(
    ("alpha", "tolerance", "engine"),
    [(0.05, 1e-7, "full"), (0.5, 1e-5, "reduced"), (0.9, 1e-3, "full"), (1.0, 1e-5, "full")],
)
def test_rough_data_over_twelve_decades(alpha, tolerance, engine):
    problem = Problem(1e3, decades(12, 1e3), (alpha,), cells=16)
    result = solve(problem, tolerance, engine)
    assert worst(problem, result) <= tolerance
    assert result.summary["engine"] == engine


WALL = ("inflow", 0.0, Factor())
PROBLEMS = {
    "orders and materials": {"orders": (1.0, 0.4), "capacities": (1, 2), "diffusivities": (1, 30)},
    "advection": {"orders": (1.0,), "velocity": 8.0, "ends": (("value", 1.0, Factor()), WALL)},
    "a reaction": {"decay": 20.0},
    "a fading memory": {"tempering": 30.0},
    "a swinging ambient": {"ends": (("ambient", 2.0, Factor("sine", 9.0)), WALL)},
    "a ramp": {"ends": (("value", 1.0, Factor("ramp", 0.03)), WALL)},
    "a pulse at the face": {"ends": (("value", 5.0, Factor("pulse", 0.04, 0.0401)), WALL)},
    "a narrow peak": {"source": (1e6, 0.25, 0.5), "source_factor": Factor("peak", 0.3, 1e-6)},
}


@pytest.mark.parametrize(
    ("name", "engine"), [*((name, "full") for name in PROBLEMS), ("a pulse at the face", "reduced")]
)
def test_all_that_a_linear_case_can_have(name, engine):
    problem = Problem(1.0, decades(3), cells=8, **PROBLEMS[name])
    assert worst(problem, solve(problem, 1e-4, engine)) <= 1e-4


def test_a_small_flux_is_not_excused_by_a_large_source_far_from_the_face():
    source = {"source": (3.3, 0.25, 0.375), "source_factor": Factor("ramp", 0.0065)}
    body = {"capacities": (2.6,), "diffusivities": (0.08, 0.08), "initial": (0.0, 0.0, 1.0)}
    problem = Problem(0.025, decades(6, 0.025), (1.0,), **source, **body)
    assert worst(problem, solve(problem, 1e-5, "reduced")) <= 1e-5


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_a_flux_that_is_only_the_noise_of_a_far_source_does_not_hold_up_the_steps(engine):
    body = {"cells": 64, "diffusivities": (0.16, 0.16), "initial": (0.0, 0.0, 1.0)}
    problem = Problem(0.4, decades(12, 0.4), (0.95,), source=(0.3, 0.625, 0.75), **body)
    result = solve(problem, 1e-7, engine)
    assert worst(problem, result) <= 1e-7
    assert result.summary["steps_accepted"] < 5000


def test_a_peak_whose_far_tail_is_all_that_the_rows_see_is_not_refused_as_too_small():
    source = {"source": (2.0, 0.0, 0.5), "source_factor": Factor("peak", 0.3, 0.01)}
    problem = Problem(1.0, [0.5, 1.0], cells=8, initial=(0.0, 0.0, 1.0), **source)
    assert worst(problem, solve(problem, 1e-4)) <= 1e-4


def test_early_rows_of_a_power_of_t_are_judged_though_another_datum_swings():
    source = {"source": (0.3, 0.125, 0.875), "source_factor": Factor("sine", 20.0)}
    ends = ("value", 1.0, Factor("power", 1.0, 0.8)), WALL
    problem = Problem(1.0, decades(12), (1.0,), initial=(0.0, 0.0, 1.0), ends=ends, **source)
    result = solve(problem, 1e-5, "reduced")
    assert worst(problem, result) <= 1e-5
    assert not any("rounding" in warning for warning in result.summary["warnings"])


def test_the_summary_tells_the_work_and_rows_cost_no_steps():
    few, many = (
        subdiffx.solve(sealed(1, {"first": 1e-6, "per_decade": count}, source=1))
        for count in (2, 500)
    )
    t, summary = many.series["t"], many.summary
    assert len(t) == 3002
    assert many.series["mass"] == pytest.approx(t**0.5 / special.gamma(1.5), rel=1e-5)
    assert summary["steps_accepted"] < 1.5 * few.summary["steps_accepted"] < 600
    assert sum(summary["orders"].values()) == summary["steps_accepted"]
    assert max(summary["orders"]) == "5" and summary["ksp_solves"] > 0
    assert summary["steps_rejected"] < summary["steps_accepted"] / 5


def test_a_python_function_is_followed_through_the_switches_that_it_names():
    time = {"switches": [1.05, 1.15], "tolerance": 1e-4}
    case = sealed(20, [1.1, 1.15, 2, 20], source=lambda t: 1.0 * (1.05 <= t < 1.15), time=time)
    series = subdiffx.solve(case).series
    assert series["mass"] == pytest.approx(half_integral_of_pulse(series["t"], 1.05, 1.15), 1e-4)


def test_a_jump_that_nobody_names_is_found_by_the_error():
    case = sealed(2, [1.1, 2], source=lambda t: 1.0 + (t > 1.05), time={"tolerance": 1e-4})
    t, mass = map(subdiffx.solve(case).series.get, ("t", "mass"))
    exact = half_integral_of_pulse(t, 0, 2) + half_integral_of_pulse(t, 1.05, 2)
    assert mass == pytest.approx(exact, 1e-4)


def test_a_long_table_is_followed_row_by_row():
    knots = np.linspace(0, 1, 81)
    values = 1 + 0.3 * np.random.default_rng(1).standard_normal(knots.size)
    case = sealed(1, 4, source=0, time={"tolerance": 1e-3})
    points = np.c_[knots, values].tolist()
    case = case.updated({"tables": {"f": {"points": points}}, "equation.source": "f(t)"})
    t, mass = map(subdiffx.solve(case).series.get, ("t", "mass"))
    bends = np.diff(np.diff(values) * 80, prepend=0)
    ramps = np.maximum(t[:, None] - knots[:-1], 0) ** 1.5 / special.gamma(2.5)
    assert mass == pytest.approx(values[0] * t**0.5 / special.gamma(1.5) + ramps @ bends, 1e-3)


def test_a_nonlinear_reaction_with_a_known_solution():
    """u = 1 + sqrt(t), whose half derivative is Gamma(3 / 2)."""
    source = f"{special.gamma(1.5)} + (1 + t^0.5)^3"
    case = sealed(100, decades(6, 100), initial=1, reaction="-u^3", source=source)
    series = subdiffx.solve(case).series
    assert series["mass"] == pytest.approx(1 + series["t"] ** 0.5, rel=1e-5)


def test_saturating_uptake_stays_on_its_own_side_of_the_pole():
    case = sealed(0.1, 10, alpha=1, initial=1, reaction="-20 * u / (0.01 + u)")
    t, mass = map(subdiffx.solve(case.updated({"time.tolerance": 1e-3})).series.get, ("t", "mass"))
    exact = 0.01 * special.lambertw(100 * np.exp(100 - 2000 * t)).real
    assert (np.abs(mass - exact) <= 1e-3 * np.maximum(exact, 1e-3)).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("alpha", [0.5, 1])
def test_a_blow_up_stops_the_run_at_its_time_and_keeps_the_rows(tmp_path, alpha):
    """u is a power series in t^alpha, which ends at its radius of convergence."""
    terms = [1.0]
    for n in range(200):
        terms.append(np.dot(terms, terms[::-1]) / special.poch(1 + n * alpha, alpha))
    case = sealed(2, [0.05, 0.1, 1.5], alpha, {"tolerance": 1e-2}, initial=1, reaction="u^2")
    case = case.updated({"output.directory": tmp_path, "output.snapshots": 0})
    with pytest.raises(subdiffx.SolverError, match=r"blows? up") as stop:
        subdiffx.run(case)
    reached = float(str(stop.value).partition("at t = ")[2].split()[0])
    assert reached == pytest.approx((terms[-2] / terms[-1]) ** (1 / alpha), rel=0.02)
    rows = np.genfromtxt(tmp_path / "series.csv", delimiter=",", names=True)
    assert rows["t"].tolist() == [0, 0.05, 0.1]
    assert rows["mass"] == pytest.approx(np.polyval(terms[::-1], rows["t"] ** alpha), rel=1e-2)


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("1 + tanh((t - 0.6) / 1e-7)", lambda t: 2 * (t - 0.6)),
        ("1 - cos(t)", lambda t: t - np.sin(t)),
    ],
)
def test_data_that_rise_from_their_own_rounding(source, integral):
    result = subdiffx.solve(sealed(1, [0.7, 1], alpha=1, source=source))
    assert result.series["mass"][1:] == pytest.approx(integral(np.array([0.7, 1])), rel=1e-5)
    assert result.summary["steps_accepted"] < 600


def test_steps_that_get_nowhere_stop_the_run():
    case = sealed(1, 1, alpha=1, source=lambda t: 1 + hash(t * 1e9) % 97 / 97)
    with pytest.raises(subdiffx.SolverError, match=r"at t = .*(noisy|shrunk to nothing)"):
        subdiffx.solve(case)


def test_a_repeat_holds_early_steps_to_the_early_size_of_a_growing_solution():
    result = subdiffx.solve(sealed(20, 4, initial=1, reaction="u", time={"tolerance": 1e-3}))
    # Over nine decades of growth the estimate reads low, so this is the bound of the worst case.
    assert result.series["mass"] == pytest.approx(special.erfcx(-np.sqrt(result.series["t"])), 3e-3)
    assert result.summary["repeats"] <= 1


def test_a_failed_stretch_of_the_step_lets_a_higher_order_win():
    controller = Controller(alpha=1.0)
    controller.reject(4.0, {1: 3.2, 2: 1e-6})
    controller.accept(1.0, {1: 0.2, 2: 1e-7})
    assert controller.order == 2


def test_a_run_with_no_row_after_the_first():
    result = subdiffx.solve(sealed(1, [0], source=1))
    assert result.series["t"].tolist() == [0]
    assert result.u.x.array == pytest.approx(1 / special.gamma(1.5), rel=1e-5)


def test_steps_gives_the_field_of_each_row():
    case = sealed(1, [1e-3, 1.001e-3, 0.5], source=1)
    steps = list(subdiffx.steps(case))
    assert [(step.n, step.t) for step in steps] == list(enumerate([0, 1e-3, 1.001e-3, 0.5]))
    for step in steps:
        assert step.u.x.array == pytest.approx(step.t**0.5 / special.gamma(1.5), rel=1e-5)
    assert subdiffx.solve(case).u.x.array == pytest.approx(1 / special.gamma(1.5), rel=1e-5)


def test_memory_does_not_grow_with_the_steps():
    case = sealed(20, 20, source="2 + sin(6 * t) * x", time={"tolerance": 1e-2})
    held = {}
    try:
        for step in subdiffx.steps(case.updated({"domain.cells": 500})):
            if step.n == 8:
                tracemalloc.start()
            held[step.n] = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    # Between these rows lie nine periods, of at least six steps each.
    assert held[20] - held[10] < 0.5 * 9 * 6 * step.u.x.array.nbytes
    swing = integrate.quad(lambda s: np.sin(6 * s), 0, 20, weight="alg", wvar=(0, -0.5), limit=500)
    assert step.values["mass"] == pytest.approx((4 * 20**0.5 + swing[0] / 2) / np.pi**0.5, rel=1e-2)
