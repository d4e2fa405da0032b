import json
import pickle
import re

import numpy as np
import pytest

from subdiffx.case import Boundary, Case, load_case, parse_override
from subdiffx.case.keys import with_changes
from subdiffx.runtime.errors import InputError

TABLES = {
    "domain": {"shape": "rectangle"},
    "equation": {"alpha": 0.5},
    "time": {"end": 1, "steps": 10},
}
CASE = Case(**TABLES)


def test_defaults(tmp_path):
    case = Case.from_dict(TABLES, base=tmp_path)
    assert case.domain.bounds == ((0, 1), (0, 1))
    assert case.domain.cells == (64, 64)
    assert case.orders == (0.5,)
    assert case.conditions == {"default": Boundary(value=0)}
    assert case.output.directory == tmp_path / "results"
    assert (Boundary(transfer=2).kind, Boundary(transfer=2).ambient) == ("transfer", 0)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("equation.difusivity=1", "equation.difusivity: unknown key; did you mean 'diffusivity'"),
        ("equaton.alpha=1", "equaton: unknown table; did you mean 'equation'"),
        ("equation.steps=1", "belongs in [time]"),
        ("equation.snapshot=1", "did you mean 'output.snapshots'"),
        ("boundary.xmin.dirichlet=1", "did you mean 'value'"),
        ("boundary.value=1", "[boundary.NAME]"),
        ("time.scheme=bfd2", "did you mean 'bdf2'"),
        ("time=3", "time: must be a table"),
        ("time={steps=1}", "time.end: is required"),
        ("equation.alpha=0", "0 < alpha <= 1"),
        ("equation.alpha=[1, 1.5]", "equation.alpha.1: must lie"),
        ("equation.alpha=0,5", "not a comma"),
        ("equation.alpha=true", "must be a number, not true"),
        ("equation.source=false", "must be a number or an expression"),
        ("equation.source=nan", "finite"),
        ("time.end=inf", "finite"),
        ("time.end=-1", "must be positive"),
        ("time.steps=2.5", "whole number"),
        ("time.steps=0", "between 1 and"),
        ("domain.degree=4", "between 1 and 3"),
        ("solver.tolerance=1", "solver.tolerance: must be between"),
        ("output.plots=1", "true or false"),
        ("equation.initial=t", "equation.initial: may depend on x, y, z only, not on t"),
        ("equation.source=0*u", "not on u"),
        ('equation.velocity=[1, "u"]', "equation.velocity.1: may depend"),
        ("output.averages.a=x<t", "output.averages.a: may depend"),
        ("regions.a.capacity=1-1", "regions.a.capacity: must be positive"),
        ("equation.diffusivity=-1", "must be positive"),
        ("equation.diffusivity=[[1, 2], [2, 1]]", "positive definite"),
        ('equation.diffusivity=[["x", 0], [0, 0]]', "diffusivity.1.1: must be positive"),
        ("equation.diffusivity=[1, 2]", "square matrix"),
        ("equation.velocity=[1, 2, 3]", "one entry per axis: 2, not 3"),
        ("equation.capacity=-1", "equation.capacity: must be positive, not -1"),
        ("equation.capacity=[1, 2]", "one entry per order: 1, not 2"),
        ("equation={alpha=[1, 0.5], capacity=[1, -1]}", "capacity.1: must be 0 or more"),
        ("equation={alpha=[1, 0.5], capacity=[0, 0]}", "must be positive for some order"),
        ('equation={alpha=[1, 0.5], source="alpha"}', "several orders"),
        ("boundary.a.transfer=-1", "cannot be negative"),
        ("boundary.a={}", "exactly one"),
        ("boundary.a={value=0, inflow=0}", "has value and inflow"),
        ("boundary.a={value=0, ambient=0}", "only together with transfer"),
        ('boundary.default={value=0, where="x<1"}', "boundary.default.where"),
        ("domain.file=a.msh", "either shape or file"),
        ("domain.mesh_size=0.1", "applies only to polygon or file"),
        ("domain.shape=polygon", "domain.vertices: is required"),
        ("domain.cells=[2, 2, 2]", "2 for rectangle, not 3"),
        ("domain.bounds=[[0, 1], [1, 1]]", "domain.bounds.1: must be [low, high]"),
        ("output.times=[0.5, 2]", "2 lies outside"),
        ("output={times=[1], snapshots=2}", "either snapshots or times"),
        ("parameters.gamma=1", "already has a meaning"),
        ("parameters.a-b=1", "letters, digits"),
        ("equation.alpha.1=1", "equation.alpha is not a table or a list"),
        ("equation.velocity.0=1", "give the whole list"),
        ("equation.velocity=[y,0]", "need quotes"),
        ("time.steps", "KEY=VALUE"),
        ("time..steps=1", "is not a key"),
    ],
)
def test_bad_setting(setting, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        Case(**with_changes(TABLES, dict([parse_override(setting)])))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_misspelt_key_is_reported_rather_than_the_missing_one():
    with pytest.raises(InputError, match="did you mean 'alpha'"):
        Case(**TABLES | {"equation": {"alhpa": 0.5}})


def test_override_values():
    assert parse_override("time.steps = 20") == ("time.steps", 20)
    assert parse_override("equation.initial=x <= 0.5") == ("equation.initial", "x <= 0.5")
    assert parse_override("output.directory=2025-01-31") == ("output.directory", "2025-01-31")
    assert parse_override("equation.velocity=[\u22121, 0]") == ("equation.velocity", [-1, 0])


def test_get_and_update():
    case = CASE.updated({"equation.alpha": [1, 0.5], "domain.cells": 32, 'regions."a.b"': {}})
    changed = case.updated({"equation.alpha.1": 0.25, "domain.cells.0": 8})
    assert (case.orders, changed.orders) == ((1, 0.5), (1, 0.25))
    assert changed.get("equation.alpha.1") == 0.25
    assert changed.get("domain.cells") == (8, 32)
    assert changed.get('regions."a.b".source') is None
    for key, message in (("equation.alpha.2", "2 entries"), ("time.ends", "mean 'end'")):
        with pytest.raises(InputError, match=message):
            case.get(key)


def test_times_and_snapshots_replace_each_other():
    timed = CASE.updated({"output.times": [1, 0.5, 1]})
    assert timed.updated({"time.steps": 5}).output.times == (0.5, 1)
    counted = timed.updated({"output.snapshots": 3})
    assert (counted.output.times, counted.output.snapshots) == (None, 3)


def test_numpy_values_and_functions():
    def bump(x):
        return x[0]

    case = Case(
        domain={"shape": "interval", "bounds": np.array([0, 2]), "cells": np.int64(4)},
        equation={"alpha": np.float32(0.5), "diffusivity": np.eye(1), "initial": bump},
        regions={7: {"velocity": np.array(2.0)}},
        time={"end": np.float64(1), "steps": 1e3},
        output={"times": np.linspace(0, 1, 3), "plots": np.False_},
    )
    content = json.loads(json.dumps(case.to_dict()))
    assert content["domain"]["bounds"] == [[0, 2]]
    assert content["regions"] == {"7": {"velocity": [2]}}
    assert content["equation"]["initial"] == "<function bump>"
    assert case.updated({"time.steps": 2}).equation.initial is bump
    with pytest.raises(InputError, match="cannot hold the function bump"):
        case.to_toml(".")
    with pytest.raises(InputError, match="not on t"):
        case.updated({"equation.initial": lambda x, t: t})


def test_round_trip_through_toml(tmp_path):
    changes = {
        "domain": {"file": "meshes/é 1.msh", "scale": 1e-3},
        "equation.diffusivity": [["1 +\n x", 0], [0, 1 / 3]],
        "regions.outer wall": {},
        "boundary.1.transfer": 2,
        "output.times": [0.1, 1],
    }
    case = Case.from_dict(with_changes(TABLES, changes), base=tmp_path)
    (tmp_path / "copy.toml").write_text(case.to_toml(tmp_path), encoding="utf-8")
    assert load_case(tmp_path / "copy.toml").to_dict() == case.to_dict()
    assert 'file = "../meshes/é 1.msh"' in case.to_toml(tmp_path / "results")
    assert "times = [0.1, 1.0]" in case.to_toml(tmp_path)
