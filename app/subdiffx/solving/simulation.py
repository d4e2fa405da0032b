"""A case made ready to step, on a mesh that later cases can share."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from subdiffx.algebra.matrix import free_dropped_objects
from subdiffx.case import Case
from subdiffx.engines.basis import Basis
from subdiffx.engines.corrector import Corrector, check_magnitudes
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.exact import GeneralSolution
from subdiffx.fem.observables import observe
from subdiffx.fem.problem import discretise
from subdiffx.fem.space import Space
from subdiffx.meshing import Domain, lay_out, load_domain
from subdiffx.runtime.machine import Machine
from subdiffx.runtime.parallel import Comm, note, warn
from subdiffx.schemes import make_rule
from subdiffx.solving.footprint import check_memory
from subdiffx.stepping.integrator import Integrator
from subdiffx.stepping.ringing import ringing_at_end

_VISIBLE_RINGING = 1e-4


class Store:
    """The mesh, forms, matrices and basis that one simulation leaves for the next."""

    def __init__(self, domain: Domain | None, comm: Comm) -> None:
        self.comm = comm
        self.machine = Machine.of(comm)
        self.basis: Basis | None = None
        self._own_mesh = domain is not None
        self._domain = domain
        self._recipe: dict[str, Any] | None = None
        self._assembler: Assembler | None = None

    def domain(self, case: Case) -> Domain:
        recipe = dict(case.domain) | {"degree": None}
        if self._domain is None or (not self._own_mesh and recipe != self._recipe):
            check = partial(check_memory, case, self.machine)
            self._domain = load_domain(case, self.comm, check_size=check)
            self._recipe, self._assembler = recipe, None
        topology = self._domain.mesh.topology
        cells, vertices = (topology.index_map(dim).size_global for dim in (topology.dim, 0))
        check_memory(case, self.machine, cells, topology.dim, vertices)
        return self._domain

    def assembler(self, domain: Domain, degree: int) -> Assembler:
        if self._assembler is None or self._assembler.space.degree != degree:
            self._assembler = Assembler(Space(domain.mesh, degree))
        return self._assembler


class Simulation:
    """Setting one up checks everything about a case that can be checked before stepping."""

    def __init__(self, case: Case, store: Store) -> None:
        self.case = case
        self.comm = store.comm
        self.timings: dict[str, float] = {}
        with self.timing("mesh"):
            self.domain = store.domain(case)
            self.layout = lay_out(self.domain, case)
        with self.timing("assembly"):
            self.rule = make_rule(case.time.scheme, case.orders, case.time.end, case.time.steps)
            assembler = store.assembler(self.domain, case.domain.degree)
            self.space = assembler.space
            free_dropped_objects(self.space.comm)
            problem = discretise(case, self.layout, assembler, self.rule.times())
            self.system = problem.system
            check_magnitudes(self.system, problem.initial)
            observables = observe(case, problem, self.rule.times())
            ringing = ringing_at_end(self.system, problem.initial, self.rule)
        self._comment(ringing)

        basis = None
        if case.solver.engine == "reduced" and not self.system.obstacles:
            basis = store.basis = Basis.for_system(self.system, store.basis)
            if isinstance(observables.exact, GeneralSolution):
                note(
                    self.comm,
                    "equation.exact is not a sum of products g(t) s(x), "
                    "so error_l2 takes an integral over the mesh at each step.",
                )
        corrector = Corrector(self.system, self.rule, case.solver.tolerance, case.solver.petsc)
        self.effort = corrector.effort
        self.integrator = Integrator(
            self.system,
            problem.initial,
            observables,
            self.rule,
            corrector,
            basis=basis,
            exact_history=case.solver.history == "exact",
        )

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
        basis = self.integrator.basis
        return {
            "case": self.case.to_dict(),
            "dofs": self.space.unknowns,
            "ranks": self.comm.size,
            "engine": "full" if basis is None else "reduced",
            "reducible": not self.system.obstacles,
            "basis_size": None if basis is None else basis.solutions.size,
            "ksp_solves": self.effort.solves,
            "ksp_iterations": self.effort.iterations,
            "ksp_method": self.effort.method,
            "ksp_seconds": self.effort.seconds,
            "timings": dict(self.timings),
        }

    def _comment(self, ringing: float) -> None:
        case = self.case
        if ringing > _VISIBLE_RINGING:
            warn(
                self.comm,
                f"{case.time.scheme} will ring: at alpha = {max(case.orders):g} it damps rough "
                f"data slowly, and after {case.time.steps} steps about {100 * ringing:.2g}% of "
                'them still change sign with each step. Use time.scheme = "bdf2", or more steps.',
            )
        if case.solver.engine == "reduced" and self.system.obstacles:
            because = " and ".join(self.system.obstacles)
            note(self.comm, f"Using the full engine: reduction does not pay with {because}.")
        if case.boundary and len(case.orders) > 1:
            note(
                self.comm,
                "There are no released_* columns: with several orders, no single fractional "
                "integral of the flux gives the amount that has left.",
            )
