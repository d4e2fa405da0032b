"""One fit: the search, the test of alpha = 1, and the check of the mesh."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from subdiffx.fitting.anomaly import OrdinaryFit, fit_ordinary, judge
from subdiffx.fitting.mesh_check import check_mesh
from subdiffx.fitting.model import Model
from subdiffx.fitting.objective import Objective, Predict, spell
from subdiffx.fitting.points import Points
from subdiffx.fitting.problem import Problem
from subdiffx.fitting.search import minimise
from subdiffx.fitting.starts import find_minima, with_minimum
from subdiffx.fitting.verdict import summarise
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SubdiffxError
from subdiffx.runtime.parallel import Comm, hushed

_CHEAP_UNKNOWNS = 2000


def estimate(
    problem: Problem, model: Model, progress: Callable[[str], None] | None, *, thorough: bool
) -> dict[str, Any]:
    """Most of fit.json. Unless `thorough`, only a doubtful result leads to further starts."""
    points = Points(model.curves)
    case = model.cases[0]
    start = {variable.key: variable.start for variable in problem.variables}

    def search(predict: Predict) -> dict[str, Any]:
        tolerance = case.solver.tolerance
        objective = Objective(problem.variables, points, predict, tolerance, first)
        report = _reporter(objective, model, progress)
        minima = find_minima(objective, report, problem.starts, cheap=thorough and cheap)
        anomalous = None
        if any(variable.is_order for variable in problem.variables):
            # At alpha = 1 these schemes ring on rough data, which would count against it.
            rings = case.time.steps is not None and str(case.time.scheme).startswith("cn")
            ordinary = fit_ordinary(objective, minima[0], {"time.scheme": "bdf2"} if rings else {})
            if isinstance(ordinary, OrdinaryFit) and ordinary.cost < 0.99 * minima[0].cost:
                again = minimise(objective, objective.coordinates(ordinary.values), report)
                minima = with_minimum(minima, again)
            anomalous = judge(objective, minima[0], ordinary)
        summary = summarise(objective, minima)
        finer, doubts = check_mesh(objective, minima[0], case, summary["parameters"])
        summary["warnings"] += doubts
        return summary | {"anomalous": anomalous, "finer_mesh": finer, "solves": model.solves}

    with hushed():
        results = model.solve(start)  # the user's own values have to work
        first = model.sample(results)
        cheap = sum(result.summary["dofs"] for result in results) <= _CHEAP_UNKNOWNS
        return _led_by_root(problem.comm, model.predict, search)


def _reporter(
    objective: Objective, model: Model, progress: Callable[[str], None] | None
) -> Callable[[Floats], None]:
    lowest = math.inf

    def report(x: Floats) -> None:
        nonlocal lowest
        misfit = objective.points.misfit(objective.residuals(x))
        if progress and misfit < lowest and not np.isclose(misfit, lowest, rtol=1e-5, atol=0):
            lowest = misfit
            values = spell(objective.values(x))
            progress(f"solve {model.solves:>3}: misfit {100 * misfit:#7.4g}% with {values}")

    return report


def _led_by_root(
    comm: Comm, predict: Predict, search: Callable[[Predict], dict[str, Any]]
) -> dict[str, Any]:
    """Rank 0 takes every decision, so ranks that round differently cannot part ways."""

    def shared(values: Mapping[str, Any]) -> Floats:
        comm.bcast(values)
        return predict(values)

    outcome: dict[str, Any] | SubdiffxError = {}
    if comm.rank == 0:
        try:
            outcome = search(shared)
        except SubdiffxError as error:
            outcome = error
        comm.bcast(None)
    else:
        while (values := comm.bcast(None)) is not None:
            with suppress(SubdiffxError):  # rank 0 has the same error, and deals with it
                predict(values)
    agreed: dict[str, Any] | SubdiffxError = comm.bcast(outcome)
    if isinstance(agreed, SubdiffxError):
        raise agreed
    return agreed
