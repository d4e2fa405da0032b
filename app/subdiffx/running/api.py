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
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.simulation import Simulation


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
    """The solution at row `n` of the series, at time `t`. It stays valid as the run goes on."""

    def __init__(self, simulation: Simulation, n: int) -> None:
        self._columns, self._row = simulation.series.columns, simulation.series.rows[n]
        self.n = n
        self.t = float(self._row[0])
        self._problem, self._field = simulation.problem, simulation.deferred_field(self.t)

    @property
    def values(self) -> dict[str, float]:
        """This row of the series."""
        return dict(zip(self._columns, self._row.tolist(), strict=True))

    @cached_property
    def u(self) -> Function:
        """The field. It is made on first use, which every rank has to take part in."""
        return self._problem.function(self._field())


class Workspace:
    """Solves one case after another, and keeps the mesh, matrices and reduced basis between.

    With a `domain`, each case is solved on that, and only its `domain.degree` counts.
    """

    def __init__(self, *, domain: Domain | None = None, comm: Comm | None = None) -> None:
        self._cache = make_cache(domain, comm)

    def solve(self, case: Case) -> Result:
        """Solve to the end time. No file is written."""
        simulation = Simulation(case, self._cache)
        simulation.finish()
        return result_of(simulation)

    def steps(self, case: Case) -> Iterator[Step]:
        """Yield the solution at t = 0 and after each step. No file is written."""
        return _each_row(Simulation(case, self._cache))


def solve(case: Case, *, domain: Domain | None = None, comm: Comm | None = None) -> Result:
    """Solve a case to its end time. No file is written."""
    return Workspace(domain=domain, comm=comm).solve(case)


def steps(case: Case, *, domain: Domain | None = None, comm: Comm | None = None) -> Iterator[Step]:
    """Yield the solution of a case at t = 0 and after each step. No file is written."""
    return Workspace(domain=domain, comm=comm).steps(case)


def make_cache(domain: Domain | None, comm: Comm | None) -> SolveCache:
    if domain is None:
        return SolveCache(None, MPI.COMM_WORLD if comm is None else comm)
    if not isinstance(domain, Domain):
        raise InputError("domain must come from subdiffx.wrap_mesh(mesh, ...)")
    if comm is not None and comm.Compare(domain.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("comm must be the communicator of the mesh, or be left out")
    return SolveCache(domain, domain.mesh.comm)


def _each_row(simulation: Simulation) -> Iterator[Step]:
    done = 0
    for _ in simulation.march():
        for n in range(done, done := simulation.series.size):
            yield Step(simulation, n)


def result_of(simulation: Simulation) -> Result:
    u = simulation.problem.function(simulation.field())
    return Result(u, simulation.series.by_column(), simulation.summary())
