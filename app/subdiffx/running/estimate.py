"""The time error at the end of a run, by Richardson's method."""

import math

import numpy as np

from subdiffx.case import Case
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import hushed
from subdiffx.schemes import SCHEMES
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.simulation import Simulation

_FEWEST_STEPS = 2
_FEWEST_FOR_ORDER = 12


def check_estimable(case: Case) -> None:
    if (case.time.steps or 0) < _FEWEST_STEPS:
        raise InputError(f"--estimate-error needs time.steps to be at least {_FEWEST_STEPS}")


def estimate_error(simulation: Simulation, cache: SolveCache) -> dict[str, float]:
    """Compare a finished run with one of half the steps.

    The data can change a scheme's order, so a run with a quarter of the steps measures it.
    """
    case = simulation.case
    steps, scheme = case.time.steps, case.time.scheme
    assert steps and scheme
    norm = simulation.system.mass.norm
    fine = simulation.field()
    coarse = _final_field(case, cache, steps // 2)
    change = norm(coarse - fine)
    order = float(SCHEMES[scheme].order)
    if steps >= _FEWEST_FOR_ORDER and change > 0:
        ratio = norm(_final_field(case, cache, steps // 4) - coarse) / change
        orders = np.linspace(1, 3, 201)  # outside these, the coarsest run is too coarse to tell
        errors = np.array([steps // 4, steps // 2, steps])[:, None] ** -orders
        expected = (errors[0] - errors[1]) / (errors[1] - errors[2])
        order = float(np.interp(ratio, expected, orders))
    error = change / ((steps / (steps // 2)) ** order - 1)
    return {"l2": error, "relative": error / (norm(fine) or math.inf), "order": order}


def _final_field(case: Case, cache: SolveCache, steps: int) -> Floats:
    with hushed():
        simulation = Simulation(case.updated({"time.steps": steps}), cache)
        simulation.finish()
    return simulation.field()
