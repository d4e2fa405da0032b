"""One fit: the search, the test of alpha = 1, and the checks of the mesh and the steps."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from subdiffx.fitting.anomaly import OrdinaryFit, fit_ordinary, judge
from subdiffx.fitting.leader import led_by_root
from subdiffx.fitting.model import Grade, Model
from subdiffx.fitting.objective import Objective, spell
from subdiffx.fitting.points import Points
from subdiffx.fitting.problem import Problem
from subdiffx.fitting.resolution import Shift, mesh_doubt, steps_doubt
from subdiffx.fitting.search import Minimum, minimise
from subdiffx.fitting.starts import find_minima, is_doubtful, polished, with_minimum
from subdiffx.fitting.verdict import summarise
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.runtime.parallel import hushed

_CHEAP_UNKNOWNS = 2000
_MOST_MESHES = 3


def estimate(
    problem: Problem, model: Model, progress: Callable[[str], None] | None, *, thorough: bool
) -> dict[str, Any]:
    """Most of fit.json. Unless `thorough`, only a doubtful result leads to further starts."""
    with hushed():
        return led_by_root(
            problem.comm, model, lambda led: _Fit(problem, led, progress, thorough).summary()
        )


class _Fit:
    def __init__(
        self,
        problem: Problem,
        model: Model,
        progress: Callable[[str], None] | None,
        thorough: bool,
    ) -> None:
        self._model, self._progress, self._thorough = model, progress, thorough
        self._case, self._lowest = model.cases[0], math.inf
        self._shifts: dict[tuple[Minimum, str], Shift | str] = {}
        start = {variable.key: variable.start for variable in problem.variables}
        model.choose_meshes(start, anew=False)
        rough = partial(model.predict, grade=Grade.ROUGH)
        first = rough(start, None)  # the user's own values have to work
        tolerance = self._case.solver.tolerance
        objective = Objective(problem.variables, Points(model.curves), rough, tolerance, first)
        self._objective = objective.refined(model.predict) if model.has_rough else objective
        cheap = thorough and model.unknowns <= _CHEAP_UNKNOWNS
        self._minima = find_minima(self._objective, self._report, problem.starts, cheap=cheap)
        self._suit_meshes(problem.starts)

    def summary(self) -> dict[str, Any]:
        anomalous = self._test_orders()
        summary = summarise(self._objective, self._minima)
        for subject, doubt in (("mesh", mesh_doubt), ("steps", steps_doubt)):
            key = f"finer_{subject}"
            summary[key] = None
            if isinstance(shift := self._shift(subject), str):
                summary["warnings"].append(f"The {subject} could not be checked: {shift}")
            elif shift:
                summary[key] = {"shifts": shift.by_key}
                if moves := shift.beyond_errors(summary["parameters"]):
                    summary["warnings"].append(doubt(self._case, moves))
        return summary | {"anomalous": anomalous, "solves": self._model.solves}

    def _suit_meshes(self, starts: int | None) -> None:
        """A mesh that was chosen for the start may not do for the result."""
        for _ in range(_MOST_MESHES - 1 if self._model.chooses_meshes else 0):
            shift = self._shift("mesh")
            if not (isinstance(shift, Shift) and shift.is_noticeable):
                return
            before = self._minima[0]
            self._model.choose_meshes(self._objective.values(before.x), anew=True)
            self._objective = objective = self._objective.afresh()
            self._lowest = math.inf
            self._minima = polished(objective, self._minima, self._report)
            if before.covers(self._minima[0].x):
                return
            if is_doubtful(objective, self._minima[0]):
                for found in find_minima(objective, self._report, starts, cheap=False):
                    self._minima = with_minimum(self._minima, found)

    def _test_orders(self) -> dict[str, Any] | None:
        objective, time = self._objective, self._case.time
        if not any(variable.is_order for variable in objective.variables):
            return None
        # At alpha = 1 these schemes ring on rough data, which would count against it.
        rings = time.steps is not None and str(time.scheme).startswith("cn")
        best = self._minima[0]
        ordinary = fit_ordinary(objective, best, {"time.scheme": "bdf2"} if rings else {})
        if isinstance(ordinary, OrdinaryFit) and ordinary.cost < 0.99 * best.cost:
            again = minimise(objective, objective.coordinates(ordinary.values), self._report)
            self._minima = with_minimum(self._minima, again)
        return judge(objective, self._minima[0], ordinary)

    def _shift(self, subject: str) -> Shift | str | None:
        """What a finer "mesh" or finer "steps" would do to the best minimum, or why it failed."""
        objective, minimum = self._objective, self._minima[0]
        is_safe = subject == "steps" and minimum.survived_tightening and not self._thorough
        if is_safe or not minimum.near.rank:
            return None
        if (key := (minimum, subject)) not in self._shifts:
            values = objective.values(minimum.x)
            try:
                if subject == "mesh":
                    change = self._model.mesh_effect(values)
                else:
                    finer = self._model.predict(values, None, Grade.FINER_STEPS)
                    points = objective.points
                    change = finer - (points.values + minimum.near.residuals * points.deviations)
                self._shifts[key] = Shift.of(objective, minimum, change)
            except (InputError, SolverError) as error:
                self._shifts[key] = f"a solve failed with {spell(values)}: {error}"
        return self._shifts[key]

    def _report(self, values: dict[str, float], residuals: Floats) -> None:
        misfit, lowest = self._objective.points.misfit(residuals), self._lowest
        if self._progress and misfit < lowest and not np.isclose(misfit, lowest, rtol=1e-5, atol=0):
            self._lowest = misfit
            self._progress(
                f"solve {self._model.solves:>3}: misfit {100 * misfit:#7.4g}% with {spell(values)}"
            )
