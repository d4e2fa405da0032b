"""The stepper that a case asks for."""

from functools import partial

from subdiffx.case import Case
from subdiffx.fem.problem import Problem
from subdiffx.schemes import Rule, make_rule
from subdiffx.schemes.kernel import Kernel
from subdiffx.solving.events import make_timeline
from subdiffx.solving.schedule import row_times
from subdiffx.stepping.controlled.plan import Planner
from subdiffx.stepping.integrator import MakeStepper
from subdiffx.stepping.uniform import UniformStepper


def kernels_of(case: Case) -> list[Kernel]:
    return list(map(Kernel, case.orders, case.temperings))


def rates_at(case: Case, t: float) -> list[float]:
    """What each derivative amounts to for a change over the time t: t^-alpha, if not tempered."""
    return [kernel.symbol(1 / t) for kernel in kernels_of(case)]


def uniform_rule(case: Case) -> Rule | None:
    time = case.time
    if time.steps is None or time.scheme is None:
        return None
    return make_rule(time.scheme, case.orders, time.end, time.steps, case.temperings)


def stepper_factory(
    case: Case, problem: Problem, rule: Rule | None, planner: Planner
) -> MakeStepper:
    algebraic = case.solver.tolerance
    if rule is not None:
        exact, rows = case.solver.history == "exact", row_times(case)
        return partial(
            UniformStepper, rule, problem.initial, tolerance=algebraic, exact=exact, rows=rows
        )
    assert case.time.tolerance is not None
    timeline, tolerances = make_timeline(case, problem), (case.time.tolerance, algebraic)
    return partial(
        planner.stepper, problem.system, kernels_of(case), timeline, tolerances, problem.initial
    )
