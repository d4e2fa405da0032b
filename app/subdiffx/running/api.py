"""Solving from Python. Every call is collective: all ranks make it, with the same case."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

from mpi4py import MPI

from dolfinx.fem import Function

from subdiffx.accuracy.chooser import MeshChooser
from subdiffx.accuracy.held import HeldChooser, ReferenceChooser
from subdiffx.case import Case
from subdiffx.meshing import Domain
from subdiffx.results.final_field import FinalField
from subdiffx.results.result import Result as Result
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm, hushed
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.simulation import Simulation
from subdiffx.stepping.controlled.plan import StepPlan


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

    def __repr__(self) -> str:
        return f"<Step {self.n} at t = {self.t:g}>"

    @cached_property
    def u(self) -> Function:
        """The field. It is made on first use, which every rank has to take part in."""
        return self._problem.function(self._field())


class Workspace:
    """Solves one case after another, and keeps the mesh, matrices and reduced basis between.

    With a `domain`, each case is solved on that, in place of its own shape or file.
    """

    def __init__(self, *, domain: Domain | None = None, comm: Comm | None = None) -> None:
        self._chooser = MeshChooser(make_cache(domain, comm))
        self._own_mesh = domain is not None

    def solve(self, case: Case) -> Result:
        """Solve to the end time. No file is written."""
        simulation = self._chooser.simulation(case)
        simulation.finish()
        return result_of(simulation, own_mesh=self._own_mesh)

    def steps(self, case: Case) -> Iterator[Step]:
        """Yield the solution at t = 0 and after each step. No file is written."""
        return _each_row(self._chooser.simulation(case))


class HeldMesh(Workspace):
    """Refines once, to the tolerance of one case, and solves all others on that mesh."""

    def __init__(self, case: Case, *, domain: Domain | None = None, comm: Comm | None = None):
        self._cache, self._own_mesh = make_cache(domain, comm), domain is not None
        self._chooser = held = HeldChooser(self._cache, case)
        self.warnings = held.chosen.warnings if held.chosen else []
        """If the tolerance was not met."""

    def follow(self, case: Case, plan: StepPlan | None) -> tuple[Simulation, StepPlan | None]:
        """Solve with the steps of an earlier run, where they suit. Also gives those taken."""
        simulation = self._chooser.simulation(case)
        simulation.planner.follow(plan)
        simulation.finish()
        if simulation.stepper.statistics().get("repeats"):  # its early rows are of other steps
            return self.follow(case, simulation.planner.plan)
        return simulation, simulation.planner.plan

    def finer(self) -> "HeldMesh":
        """One that solves each case on the reference mesh, by which its error is judged."""
        workspace = copy(self)
        workspace._chooser = ReferenceChooser(self._chooser, self._cache)
        return workspace


def columns_of(case: Case, *, domain: Domain | None = None, comm: Comm | None = None) -> list[str]:
    """Those of its series, found without solving it."""
    with hushed():
        simulation = MeshChooser(make_cache(domain, comm)).unrefined(case)
    return list(simulation.series.columns)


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
    if comm is not None and MPI.Comm.Compare(comm, domain.mesh.comm) not in (
        MPI.IDENT,
        MPI.CONGRUENT,
    ):
        raise InputError("comm must be the communicator of the mesh, or be left out")
    return SolveCache(domain, domain.mesh.comm)


def _each_row(simulation: Simulation) -> Iterator[Step]:
    done = 0
    for _ in simulation.march():
        for n in range(done, done := simulation.series.size):
            yield Step(simulation, n)


def result_of(simulation: Simulation, *, own_mesh: bool) -> Result:
    u = simulation.problem.function(simulation.field())
    field = FinalField(u, packable=not own_mesh)
    return Result(field, simulation.series.by_column(), simulation.summary())
