"""Solving from Python. Every call is collective: all ranks make it, with the same case."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

from dolfinx.fem import Function

from subdiffx.case import Case
from subdiffx.meshing import Domain
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm
from subdiffx.solving.simulation import Simulation, Store


@dataclass(frozen=True, eq=False)
class Result:
    """What a solve gives."""

    u: Function
    """The solution at the last step."""
    series: dict[str, Floats]
    """The columns of series.csv, the same on every rank."""
    summary: dict[str, Any]
    """Sizes, solver statistics and timings, as in summary.json."""


class Step:
    """The solution at step `n` and time `t`. It stays valid while later steps are taken."""

    def __init__(self, simulation: Simulation) -> None:
        integrator = simulation.integrator
        self._simulation = simulation
        self._engine, self._coordinates = integrator.engine, integrator.state.u
        self.n = integrator.state.n
        self.t = simulation.rule.time(self.n)

    @property
    def values(self) -> dict[str, float]:
        """This step's row of the series."""
        integrator = self._simulation.integrator
        return dict(zip(integrator.columns, integrator.table[self.n].tolist(), strict=True))

    @cached_property
    def u(self) -> Function:
        """The field. It is made on first use, which every rank has to take part in."""
        return self._simulation.space.function(self._engine.to_field(self._coordinates))


class Workspace:
    """Solves one case after another, and keeps the mesh, matrices and reduced basis between.

    With a `domain`, each case is solved on that, and only its `domain.degree` counts.
    """

    def __init__(self, *, domain: Domain | None = None, comm: Comm | None = None) -> None:
        self._store = make_store(domain, comm)

    def solve(self, case: Case) -> Result:
        """Solve to the end time. No file is written."""
        simulation = Simulation(case, self._store)
        with simulation.timing("stepping"):
            for _ in simulation.integrator.states():
                pass
        return result_of(simulation)

    def steps(self, case: Case) -> Iterator[Step]:
        """Yield the solution at t = 0 and after each step. No file is written."""
        simulation = Simulation(case, self._store)
        return (Step(simulation) for _ in simulation.integrator.states())


def solve(case: Case, *, domain: Domain | None = None, comm: Comm | None = None) -> Result:
    """Solve a case to its end time. No file is written."""
    return Workspace(domain=domain, comm=comm).solve(case)


def steps(case: Case, *, domain: Domain | None = None, comm: Comm | None = None) -> Iterator[Step]:
    """Yield the solution of a case at t = 0 and after each step. No file is written."""
    return Workspace(domain=domain, comm=comm).steps(case)


def make_store(domain: Domain | None, comm: Comm | None) -> Store:
    if domain is None:
        return Store(None, MPI.COMM_WORLD if comm is None else comm)
    if not isinstance(domain, Domain):
        raise InputError("domain must come from subdiffx.wrap_mesh(mesh, ...)")
    if comm is not None and comm.Compare(domain.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("comm must be the communicator of the mesh, or be left out")
    return Store(domain, domain.mesh.comm)


def result_of(simulation: Simulation) -> Result:
    integrator = simulation.integrator
    columns = integrator.table[: integrator.state.n + 1].T.copy()
    series = dict(zip(integrator.columns, columns, strict=True))
    return Result(Step(simulation).u, series, simulation.summary())
