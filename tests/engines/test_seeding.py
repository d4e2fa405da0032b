import numpy as np
import pytest

import subdiffx


def rough(alpha, first, **changes):
    tables = {
        "domain": {"shape": "rectangle", "cells": 30},
        "equation": {"alpha": alpha, "initial": "x <= 0.5"},
        "time": {"end": 1, "tolerance": 1e-5},
        "output": {"rows": {"first": first, "per_decade": 2}, "probes": {"near": [0.52, 0.4]}},
    }
    return subdiffx.Case.from_dict(tables).updated(changes)


@pytest.mark.parametrize(("alpha", "first"), [(0.5, 1e-12), (0.9, 1e-6)])
def test_many_decades_take_few_solves(alpha, first):
    summary = subdiffx.solve(rough(alpha, first)).summary
    assert summary["engine"] == "reduced"
    assert summary["ksp_solves"] <= 45


def test_changing_loads_and_boundary_values_are_seeded_too():
    changes = {"equation.source": "sin(3*t) * x", "boundary.xmin.value": "t * y * (1 - y)"}
    changes["boundary.default.value"] = 0
    case = rough(0.7, 1e-3, **changes)
    reduced, full = subdiffx.solve(case), subdiffx.solve(case.updated({"solver.engine": "full"}))
    assert (reduced.summary["engine"], full.summary["engine"]) == ("reduced", "full")
    for name, column in full.series.items():
        gap = np.abs(reduced.series[name] - column)[1:]
        assert gap.max() <= 2e-5 * np.abs(column[1:]).max(), name


def test_equal_steps_keep_the_full_engine_by_default():
    case = rough(0.5, 1e-3, **{"time.tolerance": None, "time.steps": 10, "output.rows": None})
    assert subdiffx.solve(case).summary["engine"] == "full"


@pytest.mark.parametrize("engine", ["full", "reduced"])
def test_a_changing_boundary_value_over_nine_decades_at_alpha_1(engine):
    """The basis spans the whole mesh here, and the flux holds the derivative of the value."""
    case = subdiffx.Case(
        domain={"shape": "interval", "cells": 8, "degree": 2},
        equation={"alpha": 1, "initial": "1 + x^2"},
        boundary={"xmin": {"value": "1 + 2 * t"}, "xmax": {"value": "2 + 2 * t"}},
        time={"end": 1},
        output={"rows": {"first": 1e-9, "per_decade": 3}},
        solver={"engine": engine},
    )
    result = subdiffx.solve(case)
    assert result.series["flux_xmax"][1:] == pytest.approx(-2, rel=1e-5)
    assert result.series["flux_xmin"][1:] == pytest.approx(0, abs=2e-5)
    assert result.summary["steps_accepted"] < 300
