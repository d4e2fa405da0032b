"""series_errors.csv against errors that are known."""

import math

import numpy as np
import pytest

import subdiffx
from layered import Stack

ENDS = {"xmin": {"transfer": 3}, "xmax": {"value": 0}}
STACK = Stack(0.6, [0.0, 0.43, 1.0], [1.0, 0.05], [1.0, 0.2], ENDS, probes={"p": 0.8})
THIN_LAYER = Stack(0.5, [0.0, 1e-3], [1e-17], [1.0], {"xmin": {"inflow": 0}, "xmax": {"value": 0}})


def estimated(case, folder):
    case = case.updated({"output.directory": folder, "output.plots": False})
    result = subdiffx.run(case, estimate_error=True)
    table = np.genfromtxt(folder / "series_errors.csv", delimiter=",", names=True)
    assert table.dtype.names == tuple(result.series)
    assert table["t"].tolist() == result.series["t"].tolist()
    return result, table


@pytest.mark.parametrize(
    ("stack", "time", "domain", "culprit"),
    [
        (STACK, {"steps": 8, "scheme": "l1"}, {"cells": 100, "degree": 2}, "the steps"),
        (STACK, {"tolerance": 1e-3}, {"cells": 10}, "the mesh"),
        (THIN_LAYER, {"tolerance": 1e-3}, {"cells": 16, "degree": 2}, "the mesh"),
    ],
)
def test_each_estimate_is_near_its_error(tmp_path, stack, time, domain, culprit):
    result, table = estimated(stack.case({"end": 2, **time}, rows=4, **domain), tmp_path)
    errors, sizes = stack.errors(result.series)
    ratios = np.concatenate(
        [(table[k][1:] / (e + 1e-300))[e > 1e-7 * sizes[k]] for k, e in errors.items()]
    )
    assert len(ratios) >= 12
    assert 0.5 < ratios.min() <= ratios.max() < 3
    assert result.summary["error_estimate"]["advice"].startswith(
        f"For a smaller error, refine {culprit}"
    )


def test_a_rectangle_has_the_errors_of_its_mode(tmp_path):
    case = subdiffx.Case(
        domain={"shape": "rectangle", "cells": 8},
        equation={"alpha": 1, "initial": "sin(pi * x) * sin(pi * y)"},
        time={"end": 0.1, "steps": 10},
        output={"probes": {"p": [0.5, 0.5]}, "snapshots": 0},
    )
    result, table = estimated(case, tmp_path)
    amplitude = np.exp(-2 * math.pi**2 * table["t"][-1])
    for name, share in {"mass": 4 / math.pi**2, "l2_norm": 0.5, "probe_p": 1}.items():
        assert 0.5 < table[name][-1] / abs(result.series[name][-1] - share * amplitude) < 3


def test_a_pulse_between_two_steps_is_not_estimated_as_nothing(tmp_path):
    case = subdiffx.Case(
        domain={"shape": "interval", "cells": 4},
        equation={"alpha": 0.5, "source": "100 * (1.05 <= t < 1.15)"},
        boundary={"default": {"inflow": 0}},
        time={"end": 20, "steps": 20},
    )
    result, table = estimated(case, tmp_path)
    mass = 100 * (math.sqrt(18.95) - math.sqrt(18.85)) / math.gamma(1.5)
    assert result.series["mass"][-1] == 0
    assert 0.5 < table["mass"][-1] / mass < 3
    assert result.summary["time_error_estimate"]["l2"] == pytest.approx(mass, rel=1e-3)
