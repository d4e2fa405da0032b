"""The cases whose results release 0.1.0 stored, and how to compare with them."""

import csv
import json

import numpy as np

import launch
import subdiffx

FIXTURES = launch.ROOT / "tests/fixtures/0.1.0"
EXAMPLES = ("aquifer", "concrete", "demo", "fisher", "photobleaching", "square", "tablet")
SCHEMES = ("cn", "cn-3step", "cn-plain", "bdf1", "bdf2", "l1", "l1-2")
ENGINES = ("full", "reduced")

_SEVERAL_ORDERS = {"equation.alpha": [1, 0.7, 0.3], "equation.capacity": [0.5, "1 + y", 0.2]}
_ON_BOTH_ENGINES = {
    **{scheme: ("wall", {"time.scheme": scheme}) for scheme in SCHEMES},
    "several-orders": ("wall", _SEVERAL_ORDERS),
    "several-orders-l1": ("wall", _SEVERAL_ORDERS | {"time.scheme": "l1"}),
    "order-1": ("wall", {"equation.alpha": 1}),
    "exact-history": ("wall", {"solver.history": "exact"}),
    "transfer-in-time": ("wall", {"boundary.xmax.transfer": "1 + 3 * t"}),
    "inseparable-data": (
        "wall",
        {
            "equation.source": "sin(x * t)",
            "boundary.xmin.value": "1 + sin(y * t)",
            "boundary.ymin.inflow": "exp(-x * t)",
            "boundary.xmax.ambient": "1 / (1 + y + t)",
        },
    ),
    "flow": ("wall", {"equation.velocity": [0.5, 0], "equation.diffusivity": [[1, 0.1], [0.1, 2]]}),
    "reaction": ("wall", {"equation.reaction": "(1 + t) * u * (1 - u)"}),
    "reaction-bdf2": ("wall", {"equation.reaction": "-x * u^2", "time.scheme": "bdf2"}),
    "separable-exact": ("mode", {}),
    "inseparable-exact": ("mode", {"equation.exact": "sin(pi * x) / (1 + x * t)"}),
}
# The name of each stored series, its case file, and the changes to that.
SERIES = {
    **{name: (f"examples/{name}.toml", {}) for name in EXAMPLES},
    **{
        f"{name}-{engine}": (f"cases/{file}.toml", changes | {"solver.engine": engine})
        for name, (file, changes) in _ON_BOTH_ENGINES.items()
        for engine in ENGINES
    },
    **{
        f"projection-{kind}": (
            "cases/mode.toml",
            {"equation.projection": kind, "equation.diffusivity": "D * (1 + x)"},
        )
        for kind in ("l2", "ritz", "interpolate")
    },
    "functions": (
        "cases/wall.toml",
        {
            "equation.initial": lambda x: 1 + x[0] * x[1],
            "equation.diffusivity": lambda x: 1 + x[0],
            "equation.source": lambda x, t: np.cos(t) * x[1],
            "equation.exact": lambda x, t: 1 + t * x[0],
            "boundary.xmin.value": lambda x, t: 1 + t * x[1],
            "boundary.xmax.transfer": lambda x, t: 1 + t + x[1],
            "boundary.ymin.inflow": lambda x: x[0],
        },
    ),
    "reaction-of-u": ("cases/mode.toml", {"equation.reaction": lambda u: -(u**2)}),
    "reaction-of-u-x": ("cases/mode.toml", {"equation.reaction": lambda u, x: -x[0] * u}),
    "reaction-of-u-x-t": ("cases/mode.toml", {"equation.reaction": lambda u, x, t: t * x[0] - u}),
    "box": (
        "cases/wall.toml",
        {"domain": {"shape": "box", "cells": 4}, "output.probes": {"centre": [0.4, 0.5, 0.6]}},
    ),
}

# Finished runs of wall.toml on two ranks. Each has a checkpoint on the way and one at the end.
_SMALL = {"domain.degree": 1, "output.snapshots": 1, "output.checkpoint_steps": 41}
RUNS = {
    "cn-full": _SMALL | {"domain.degree": 2},
    "cn-reduced": _SMALL | {"solver.engine": "reduced"},
    "bdf2-full": _SMALL | {"time.scheme": "bdf2", "solver.history": "exact"},
    "bdf2-reduced": _SMALL | {"time.scheme": "bdf2", "solver.engine": "reduced"},
    "several-orders": _SMALL | _SEVERAL_ORDERS,
    "l1-2-reaction": _SMALL | {"time.scheme": "l1-2", "equation.reaction": "u * (1 - u)"},
    "corrected-start": _SMALL
    | {"time": {"end": 0.03, "steps": 3, "scheme": "cn-3step"}, "output.checkpoint_steps": 2},
}
LONGER = {"time.end": 0.9, "time.steps": 90}

# Command lines for a copy of cases/, and the file of each that is stored.
COMMANDS = {
    "study": ("study mode.toml", "errors.csv"),
    "study-time": (
        "study mode.toml --steps 5,10 --schemes cn,l1 --reference 80 --engine reduced",
        "errors.csv",
    ),
    "study-space": ("study mode.toml --refine 2 --set domain.cells=4", "errors.csv"),
    "reproduce": ("reproduce 8 --cells 4 --engine reduced", "reproduce.csv"),
    "fit": (
        "fit mode.toml mode.csv --vary equation.alpha,parameters.D --column Signal=probe_mid",
        "fit.json",
    ),
    "run": ("run mode.toml --estimate-error", "summary.json"),
}

# Columns that are measured against one size: amounts, norms, and values of u.
_KINDS = {"released": "mass", "error": "l2", "mean": "probe"}


def load(file, changes=None):
    return subdiffx.load_case(FIXTURES / file, changes or {})


def stored(name):
    return json.loads((FIXTURES / "expected" / f"{name}.json").read_text())


def written(command):
    """The stored file of one of the `COMMANDS`."""
    return FIXTURES / "written" / command / COMMANDS[command][1]


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_series(folder):
    rows = read_rows(folder / "series.csv")
    return {name: [float(row[name]) for row in rows] for name in rows[0]}


def assert_has_keys(found, expected, where=""):
    """Later releases may add keys at any depth, but keep each one and the type of its value."""
    for key, value in expected.items():
        assert key in found, f"{where}{key} is gone"
        if value is not None:
            assert isinstance(found[key], type(value)), f"{where}{key}"
        if isinstance(value, dict):
            assert_has_keys(found[key], value, f"{where}{key}.")


def assert_series(found, expected):
    """Each stored column agrees to 1e-9 times the largest value of its kind."""
    rows = expected["rows"]
    columns = {name: np.array(values, dtype=float) for name, values in expected["series"].items()}
    assert [name for name in found if name in columns] == list(columns)
    sizes = {}
    for name, values in columns.items():
        size = np.abs(values).max()
        sizes[_kind(name)] = max(size, sizes.get(_kind(name), 0))
    # The fluxes of a sealed body are all zero, and give no size.
    sizes["flux"] = sizes.get("flux") or sizes["mass"] / sizes["t"]
    for name, values in columns.items():
        assert len(found[name]) == rows[-1] + 1, name
        allowed = 1e-9 * sizes[_kind(name)]
        picked = np.asarray(found[name])[rows]
        np.testing.assert_allclose(picked, values, rtol=0, atol=allowed, err_msg=name)


def _kind(column):
    prefix = column.partition("_")[0]
    return _KINDS.get(prefix, prefix)
