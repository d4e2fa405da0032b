"""A case made ready to step, on a mesh that later cases can share."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from subdiffx.algebra.matrix import free_dropped_objects
from subdiffx.case import Case
from subdiffx.case.derived import DerivedColumns
from subdiffx.engines.basis import ReducedBasis
from subdiffx.engines.correction import StepSolver
from subdiffx.engines.residual import ResidualTest
from subdiffx.fem.exact import GeneralSolution
from subdiffx.fem.fast_parts import MOST_PARTS, anchored, find_fast_parts
from subdiffx.fem.observables import observe
from subdiffx.fem.problem import discretise
from subdiffx.fem.system import System
from subdiffx.meshing import lay_out
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.notebook import solve_started
from subdiffx.runtime.parallel import is_hushed, keeping_warnings, note, warn
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.diagnostics import DIAGNOSTICS
from subdiffx.solving.schedule import row_times
from subdiffx.solving.steppers import rates_at, stepper_factory, uniform_rule
from subdiffx.stepping.controlled.plan import Planner
from subdiffx.stepping.integrator import Integrator
from subdiffx.stepping.series import Series
from subdiffx.stepping.stepper import Restart, Stepper

_MOST_REDUCED_LOADS = 16  # each takes a dozen vectors of the basis


class Simulation:
    """Setting one up checks everything about a case that can be checked before stepping."""

    def __init__(self, case: Case, cache: SolveCache) -> None:
        self.case = case
        self.comm = cache.comm
        self.cache = cache
        self.timings: dict[str, float] = {}
        with self.timing("mesh"):
            self.domain = cache.domain(case)
            self.layout = lay_out(self.domain, case)
        self.warnings = list(cache.warnings)
        with self.timing("assembly"), keeping_warnings(self.comm, self.warnings):
            self.rule = uniform_rule(case)
            times = self.rule.times() if self.rule else np.array([0.0, *(row_times(case) or [])])
            assembler = cache.assembler(self.domain, case.domain.degree)
            self.space = assembler.space
            free_dropped_objects(self.space.comm)
            self.problem = problem = discretise(case, self.layout, assembler, times)
            self.system = problem.system
            self.observables = observables = observe(case, problem, times)
            system = self._guard_against_rounding()
            self._obstacles = system.obstacles
        self._comment()

        basis = None
        pays = case.solver.engine == "auto" and len(system.load.shapes) <= _MOST_REDUCED_LOADS
        if (pays or case.solver.engine == "reduced") and not self._obstacles:
            basis = cache.basis = ReducedBasis.for_system(system, cache.basis)
            if isinstance(observables.exact, GeneralSolution):
                note(
                    self.comm,
                    "equation.exact is not a sum of products g(t) s(x), "
                    "so error_l2 takes an integral over the mesh at each step.",
                )
        test = ResidualTest(system, max(case.orders))
        self._solver = StepSolver(system, test, case.solver.petsc, steps_vary=not self.rule)
        derived = DerivedColumns(case, observables.columns)
        self.planner = Planner()
        make_stepper = stepper_factory(case, problem, self.rule, self.planner)
        self._integrator = Integrator(
            system,
            observables,
            derived,
            make_stepper,
            self._solver,
            basis,
            announce=case.solver.engine == "reduced",
        )
        with self.timing("checks"):
            self._diagnostics = [] if is_hushed() else [make(self) for make in DIAGNOSTICS]
            self._warn(doubt for each in self._diagnostics for doubt in each.before())

    def _guard_against_rounding(self) -> System:
        """The system that the engines solve. It leaves `leaky_parts` with those beyond help."""
        self.leaky_parts = parts = find_fast_parts(
            self.system, rates_at(self.case, self.case.time.end)
        )
        if not parts or self.system.implicit:
            return self.system
        self.leaky_parts = parts[MOST_PARTS:]
        return anchored(self.system, parts[:MOST_PARTS], self.problem.stiffness_without_diffusion())

    @property
    def series(self) -> Series:
        return self._integrator.series

    @property
    def stepper(self) -> Stepper:
        return self._integrator.stepper

    def march(self, restart: Restart | None = None) -> Iterator[Stepper]:
        """Yield the stepper at t = 0, or at `restart`, and then after each step."""
        steppers = self._integrator.march(restart)
        del restart  # it is as large as the history
        show_progress = solve_started()
        for stepper in steppers:
            if show_progress:
                show_progress(*stepper.progress)
            for diagnostic in self._diagnostics:
                diagnostic.visit(stepper)
            yield stepper
        with self.timing("checks"):
            self._warn(doubt for each in self._diagnostics for doubt in each.after())

    def _warn(self, doubts: Iterable[str]) -> None:
        for doubt in doubts:
            warn(self.comm, doubt)
            self.warnings.append(doubt)

    def finish(self) -> None:
        """Step from t = 0 to the end."""
        with self.timing("stepping"):
            for _ in self.march():
                pass

    def field(self, t: float | None = None) -> Floats:
        """This rank's unknowns at the time reached, or at a time within the latest step."""
        return self.deferred_field(self.stepper.t if t is None else t)()

    def deferred_field(self, t: float) -> Callable[[], Floats]:
        """The same on demand, also after later steps. Until then it costs next to nothing."""
        return partial(self._integrator.engine.to_field, self.stepper.solution_at(t))

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Count the block's time, less that of any phase timed within it."""
        started = time.perf_counter() - sum(self.timings.values())
        try:
            yield
        finally:
            own = time.perf_counter() - sum(self.timings.values()) - started
            self.timings[phase] = self.timings.get(phase, 0.0) + own

    def summary(self) -> dict[str, Any]:
        basis, effort = self._integrator.basis, self._solver.effort
        return {
            "case": self.case.to_dict(),
            "dofs": self.space.unknowns,
            "ranks": self.comm.size,
            "engine": "full" if basis is None else "reduced",
            "reducible": not self._obstacles,
            "basis_size": None if basis is None else basis.solutions.size,
            **self.stepper.statistics(),
            "ksp_solves": effort.solves,
            "ksp_iterations": effort.iterations,
            "ksp_method": effort.method,
            "ksp_seconds": effort.seconds,
            "warnings": list(self.warnings),
            "timings": dict(self.timings),
        }

    def _comment(self) -> None:
        case = self.case
        if case.solver.engine == "reduced" and self._obstacles:
            because = " and ".join(self._obstacles)
            note(self.comm, f"Using the full engine: reduction does not pay with {because}.")
        if case.boundary and len(case.orders) > 1:
            note(
                self.comm,
                "There are no released_* columns: with several orders, no single fractional "
                "integral of the flux gives the amount that has left.",
            )
