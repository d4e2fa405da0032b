"""Small cases, and ways to compare their solutions."""

import numpy as np

import subdiffx

ROUGH = {
    "domain": {"shape": "rectangle", "cells": 16},
    "equation": {"alpha": 0.5, "initial": "x <= 0.5"},
    "time": {"end": 1, "steps": 50},
}


def rough_case(**changes):
    """Rough data on the unit square. In the changes, `time__steps` stands for "time.steps"."""
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return subdiffx.Case(**ROUGH).updated(dotted)


def interval_case(cells, **changes):
    return rough_case(domain={"shape": "interval", "cells": cells}, **changes)


def interior(function):
    """The values at an interval's inner nodes, from left to right."""
    x = function.function_space.tabulate_dof_coordinates()[:, 0]
    return function.x.array[np.argsort(x)][1:-1]


def fields(case, workspace=subdiffx):
    return np.array([step.u.x.array.copy() for step in workspace.steps(case)])


def largest_gap(found, expected):
    """Over the steps, the largest difference relative to that step's own size."""
    return np.max(np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1))


def assert_same_series(found, expected, tolerance):
    assert list(found) == list(expected)
    for name, column in expected.items():
        scale = np.abs(column).max()
        np.testing.assert_allclose(found[name], column, 0, tolerance * scale, err_msg=name)


def slope(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
