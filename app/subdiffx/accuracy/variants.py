"""Runs of a case that serve to judge it: at another degree, or with other steps."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from subdiffx.case import Case
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import hushed
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.simulation import Simulation
from subdiffx.stepping.controlled.plan import StepPlan

T = TypeVar("T")
_TIGHTEST = 1e-9


def at_degree(case: Case, degree: int) -> Case:
    """Also the one above the highest that a user can choose."""
    return case.model_copy(update={"domain": case.domain.model_copy(update={"degree": degree})})


def with_controlled_steps(case: Case, tolerance: float, rows: Floats | None = None) -> Case:
    tolerance = max(tolerance, _TIGHTEST)
    changes: dict[str, Any] = dict.fromkeys(("time.steps", "time.scheme", "solver.history"))
    changes["time.tolerance"] = tolerance
    tightest = min(tolerance, case.domain.tolerance or tolerance)
    changes["solver.tolerance"] = min(case.solver.tolerance, tightest / 100)
    if rows is not None:
        changes["output.rows"] = rows[rows > 0].clip(max=case.time.end).tolist()
    return on_same_mesh(case, changes)


def on_same_mesh(case: Case, changes: Mapping[str, Any]) -> Case:
    """The defaults of [domain] depend on [time], and must not follow it here."""
    return case.updated(changes).model_copy(update={"domain": case.domain})


def solved(case: Case, cache: SolveCache, plan: StepPlan | None = None) -> Simulation:
    return examined(case, cache, plan, Simulation.finish)[0]


def examined(
    case: Case, cache: SolveCache, plan: StepPlan | None, march: Callable[[Simulation], T]
) -> tuple[Simulation, T]:
    """A quiet run, and what `march` has made of it.

    With the `plan` of another it takes the same steps, whose error then cancels in a difference.
    """
    with hushed():
        simulation = Simulation(case, cache)
        simulation.planner.follow(plan)
        try:
            return simulation, march(simulation)
        except SolverError:
            if plan is None:
                raise
    del simulation
    return examined(case, cache, None, march)
