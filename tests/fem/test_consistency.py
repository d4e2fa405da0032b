"""What must not depend on the engine, the ranks or the units, and what must be conserved."""

import json

import numpy as np
import pytest

import launch
from solving import assert_same_series
from subdiffx import Case, Workspace, solve
from subdiffx.runtime import compat


def busy_case(length=1.0, time=1.0, amount=1.0):
    """Every linear feature at once, in the given units."""
    x, y, t = "(x / L)", "(y / L)", "(t / T)"
    speed = "L / T^alpha"
    return Case(
        parameters={"L": length, "T": time, "U": amount},
        domain={"shape": "rectangle", "cells": [8, 6], "bounds": [[0, 2 * length], [0, length]]},
        equation={
            "alpha": 0.6,
            "capacity": f"1 + {y}",
            "diffusivity": [[f"L * {speed} * {d}" for d in row] for row in [[1, 0.2], [0.2, 0.5]]],
            "velocity": [f"{speed} * (1 + {y})", f"{speed} * {x} / 4"],
            "source": f"U / T^alpha * sin({x} + {t})",
            "initial": f"U * ({x} < 1)",
            "exact": f"U * {x} * exp(-{t})",
        },
        regions={"wall": {"where": f"{x} > 1.5", "diffusivity": f"L * {speed}", "capacity": 3}},
        boundary={
            "xmin": {"value": f"U * {y} * cos({t})"},
            "ymin": {"value": "U / 2"},
            "xmax": {"transfer": f"{speed} * (1 + {y})", "ambient": f"U * {t}"},
            "default": {"inflow": f"U * {speed} * {x} * exp(-{t})"},
        },
        time={"end": time, "steps": 40},
        output={
            "probes": {"node": [length, length / 2], "corner": [2 * length, length]},
            "averages": {"spot": f"{x} + {y} < 1"},
        },
    )


BUSY = busy_case()
NONLINEAR = {
    "regions.wall.reaction": "u * (1 - u / U) / T^alpha",
    "boundary.xmax.transfer": "L / T^alpha * (1 + t / T)",
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"domain.degree": 2, "time.scheme": "bdf2"},
        {"equation.alpha": 1},
        {"time.scheme": "l1-2", "equation.exact": "cos(x * t)"},
    ],
)
def test_the_engines_agree(changes):
    case = BUSY.updated(changes)
    reduced = solve(case.updated({"solver.engine": "reduced"}))
    assert reduced.summary["engine"] == "reduced"
    assert_same_series(reduced.series, solve(case).series, 1e-7)


def test_the_engines_agree_with_several_orders():
    case = Case(
        domain={"shape": "rectangle", "cells": 12},
        equation={"alpha": [1, 0.5], "capacity": ["x < 0.5", 1], "velocity": [2, 0]},
        boundary={"xmin": {"value": "t * y"}, "default": {"transfer": 1}},
        time={"end": 1, "steps": 50},
    )
    reduced = solve(case.updated({"solver.engine": "reduced"}))
    assert reduced.summary["engine"] == "reduced"
    assert_same_series(reduced.series, solve(case).series, 1e-7)


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("equation.reaction", "-u^2", "the reaction"),
        ("equation.source", "cos(x * t)", "the source"),
        ("boundary.xmin.value", "cos(y * t)", "boundary.xmin"),
        ("boundary.default.inflow", "cos(x * t)", "boundary.default"),
        ("boundary.xmax.transfer", "1 + t", "boundary.xmax.transfer"),
    ],
)
def test_the_reduced_engine_says_what_it_hands_over(key, value, reason, caplog):
    caplog.set_level("INFO", "subdiffx")
    result = solve(BUSY.updated({key: value, "solver.engine": "reduced", "time.steps": 4}))
    assert result.summary["engine"] == "full"
    assert reason in caplog.text


@pytest.mark.parametrize("changes", [{}, {"solver.engine": "reduced"}, NONLINEAR])
@pytest.mark.parametrize("units", [(1e-6, 1e-3, 1e-12), (1e-2, 3e9, 1e12), (1e6, 1, 1e-12)])
def test_units_do_not_matter(units, changes):
    length, time, amount = units
    changes = changes | {"time.steps": 8}
    scales = {"t": time, "probe": amount, "mean": amount, "flux": amount * length**2 / time**0.6}
    scales |= dict.fromkeys(["mass", "released"], amount * length**2)
    scales |= dict.fromkeys(["l2", "error"], amount * length)
    series = solve(busy_case(*units).updated(changes)).series
    plain = {name: column / scales[name.split("_")[0]] for name, column in series.items()}
    assert_same_series(plain, solve(BUSY.updated(changes)).series, 1e-7)


@pytest.mark.parametrize("projection", ["l2", "ritz"])
def test_a_micrometre_box_in_metres(projection):
    def probe(length):
        case = Case(
            domain={"shape": "box", "cells": 4, "bounds": [[0, length]] * 3},
            equation={
                "alpha": 0.5,
                "diffusivity": length**2,
                "initial": f"x / {length}",
                "projection": projection,
            },
            boundary={"xmin": {"value": 0}, "default": {"transfer": length}},
            time={"end": 1, "steps": 4},
            output={"probes": {"p": [0.7 * length] * 3}},
        )
        return solve(case).series["probe_p"]

    assert probe(1e-6) == pytest.approx(probe(1.0), rel=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"solver.engine": "reduced", "time.steps": 300},
        {"equation.alpha": 1, "domain.degree": 2},
        {"equation.projection": "interpolate", "time.scheme": "cn-3step"},
        {"time.scheme": "bdf2", "boundary.xmax.transfer": "1 + t * y"},
        {"time.scheme": "l1-2", "boundary.default.inflow": "cos(x * t)"},
    ],
)
def test_what_is_stored_and_what_has_left_add_up(changes):
    """The flow has no divergence. The wall covers 0.5 and holds 3 times as much."""
    series = solve(BUSY.updated({"equation.source": 0, "equation.capacity": 1} | changes)).series
    released = sum(column for name, column in series.items() if name.startswith("released_"))
    stored = series["mass"] + (3 - 1) * 0.5 * series["mean_wall"]
    assert abs(released[-1]) > 0.1
    assert stored + released == pytest.approx(stored[0], abs=1e-8)
    assert released[0] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("engine", ["full", "reduced"])
@pytest.mark.parametrize("end", [1e-4, 1, 1e4])
def test_a_sealed_domain_keeps_its_mass(end, engine):
    series = solve(
        Case(
            domain={"shape": "rectangle", "cells": 12},
            equation={"alpha": 0.8, "initial": "x < 0.25", "diffusivity": "1 + y"},
            boundary={"default": {"inflow": 0}},
            time={"end": end, "steps": 50},
            solver={"engine": engine},
        )
    ).series
    assert series["mass"] == pytest.approx(0.25, rel=1e-8)
    assert not series["flux_default"].any() and not series["released_default"].any()


def test_the_flux_of_an_inflow_is_the_given_one():
    series = solve(BUSY.updated({"equation.velocity": None})).series
    assert series["flux_default"] == pytest.approx(-2 * np.exp(-series["t"]), rel=1e-12)


def test_changing_numbers_compiles_nothing(monkeypatch):
    signatures = set()
    compile_form = compat.compile_form

    def record(form, *arguments):
        signatures.add(form.signature())
        return compile_form(form, *arguments)

    monkeypatch.setattr(compat, "compile_form", record)
    solve(BUSY.updated(NONLINEAR | {"time.steps": 4}))
    first = set(signatures)
    changes = {
        "equation.alpha": 0.3,
        "domain.cells": 4,
        "time.steps": 5,
        "equation.source": "x^7 * t",
    }
    solve(busy_case(2.0, 3.0, 4.0).updated(NONLINEAR | changes))
    assert first and signatures == first


def test_a_workspace_notices_every_change():
    workspace, case = Workspace(), BUSY.updated({"solver.engine": "reduced", "time.steps": 3})
    workspace.solve(case)
    for key, value in {
        "equation.capacity": 2,
        "regions.wall.capacity": 0.5,
        "regions.wall.where": "x > 1.25",
        "equation.velocity": [0, 1],
        "boundary.xmax.transfer": 5,
        "boundary.ymin.value": 2,
        "boundary.ymin": {"inflow": 0},
        "boundary.xmin.where": "x == 0 and y < 0.5",
        "regions.wall.initial": 4,
        "regions.wall.source": "t * y",
        "output.probes.node": [0.1, 0.2],
        "output.averages.spot": "x",
        "equation.projection": "interpolate",
    }.items():
        case = case.updated({key: value})
        assert_same_series(workspace.solve(case).series, solve(case).series, 1e-7)


@pytest.mark.parametrize("key", ["diffusivity", "capacity", "initial", "source"])
def test_a_workspace_asks_python_functions_again(key):
    level, workspace = 1.0, Workspace()
    case = BUSY.updated({f"equation.{key}": lambda x: level + x[0], "time.steps": 4})
    workspace.solve(case)
    level = 2.0
    expected = solve(case.updated({f"equation.{key}": "2 + x"})).series
    assert_same_series(workspace.solve(case).series, expected, 1e-9)


ON_RANKS = """
    import json, sys
    from mpi4py import MPI
    import subdiffx

    answers = []
    for data in json.loads(sys.argv[1]):
        try:
            series = subdiffx.solve(subdiffx.Case.from_dict(data)).series
            answers.append({name: column.tolist() for name, column in series.items()})
        except subdiffx.SubdiffxError as error:
            answers.append(str(error))
    answers = MPI.COMM_WORLD.gather(answers)
    if answers:
        print(json.dumps(answers))
"""


def test_three_ranks_give_the_same_numbers_and_errors():
    # Waiting ranks spin, so only the first case is busy.
    lean = Case(
        domain=BUSY.to_dict()["domain"],
        equation={"alpha": 0.6, "initial": "x * y"},
        regions={"wall": {"where": "x > 1", "capacity": 3}},
        boundary={"xmin": {"value": "t"}, "default": {"transfer": 1}},
        time={"end": 1, "steps": 2},
        output={"probes": {"node": [1, 0.5]}},
    )
    nonlinear = {"equation.reaction": "-u^2", "boundary.default.transfer": "1 + t"}
    good = [
        BUSY.updated({"time.steps": 4}),
        lean.updated({"domain.degree": 3, "equation.projection": "ritz"}),
        lean.updated({"domain.cells": 1, "solver.engine": "reduced", "equation.velocity": [1, 0]}),
        lean.updated({"domain.cells": 1, "equation.projection": "interpolate"} | nonlinear),
    ]
    # Each of these is seen by one rank only.
    bad = {
        "equation.initial": "sqrt(x + y - 0.1)",
        "regions.wall.diffusivity": "2.9 - x - y",
        "boundary.default.transfer": "x + y - 0.1 * t",
        "output.probes.corner": [2.001, 1],
    }
    cases = [case.to_dict() for case in [*good, *(lean.updated({k: v}) for k, v in bad.items())]]
    answers, *others = launch.script(ON_RANKS, json.dumps(cases), ranks=3)
    assert others == [answers, answers]
    for case, series in zip(good, answers, strict=False):
        assert_same_series(series, solve(case).series, 1e-8)
    assert [message.split()[0].rstrip(":") for message in answers[len(good) :]] == list(bad)
