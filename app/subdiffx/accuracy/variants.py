"""Runs of a case that serve to judge it: at another degree, or with other steps."""

from collections.abc import Mapping
from typing import Any

from subdiffx.case import Case
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import hushed
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.simulation import Simulation

_TIGHTEST = 1e-9


def at_degree(case: Case, degree: int) -> Case:
    """Also the one above the highest that a user can choose."""
    return case.model_copy(update={"domain": case.domain.model_copy(update={"degree": degree})})


def with_controlled_steps(case: Case, tolerance: float, rows: Floats | None = None) -> Case:
    tolerance = max(tolerance, _TIGHTEST)
    changes: dict[str, Any] = dict.fromkeys(("time.steps", "time.scheme", "solver.history"))
    changes["time.tolerance"] = tolerance
    changes["solver.tolerance"] = min(case.solver.tolerance, tolerance / 100)
    if rows is not None:
        changes["output.rows"] = rows[rows > 0].clip(max=case.time.end).tolist()
    return on_same_mesh(case, changes)


def on_same_mesh(case: Case, changes: Mapping[str, Any]) -> Case:
    """The defaults of [domain] depend on [time], and must not follow it here."""
    return case.updated(changes).model_copy(update={"domain": case.domain})


def solved(case: Case, cache: SolveCache) -> Simulation:
    with hushed():
        simulation = Simulation(case, cache)
        simulation.finish()
    return simulation
