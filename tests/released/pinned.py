"""The cases whose results release 0.1.0 stored, and how to compare with them."""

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
    "box": (
        "cases/wall.toml",
        {"domain": {"shape": "box", "cells": 4}, "output.probes": {"centre": [0.4, 0.5, 0.6]}},
    ),
}

# Columns that are measured against one size: amounts, norms, and values of u.
_KINDS = {"released": "mass", "error": "l2", "mean": "probe"}


def load(file, changes=None):
    return subdiffx.load_case(FIXTURES / file, changes or {})


def stored(name):
    return json.loads((FIXTURES / "expected" / f"{name}.json").read_text())


def assert_series(found, expected, tolerance=1e-9):
    """Each stored column agrees to `tolerance` times the largest value of its kind."""
    rows = expected["rows"]
    columns = {name: np.array(values, dtype=float) for name, values in expected["series"].items()}
    assert [name for name in found if name in columns] == list(columns)
    sizes = {}
    for name, values in columns.items():
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        sizes[_kind(name)] = max(size, sizes.get(_kind(name), 0))
    # The fluxes of a sealed body are all zero, and give no size.
    sizes["flux"] = sizes.get("flux") or sizes["mass"] / sizes["t"]
    for name, values in columns.items():
        assert len(found[name]) == rows[-1] + 1, name
        allowed = tolerance * sizes[_kind(name)]
        picked = np.asarray(found[name])[rows]
        np.testing.assert_allclose(picked, values, rtol=0, atol=allowed, err_msg=name)


def _kind(column):
    prefix = column.partition("_")[0]
    return _KINDS.get(prefix, prefix)
