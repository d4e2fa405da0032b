"""The case under one experiment's conditions, and the meshes that it is solved on."""

from dataclasses import dataclass
from functools import cached_property

from subdiffx.case import Case
from subdiffx.meshing import Domain
from subdiffx.running.api import HeldMesh, Result, Workspace, columns_of
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import Comm, hushed


@dataclass(eq=False)
class Meshes:
    """One that stays as it is during a search, and a finer one to check it by."""

    held: HeldMesh

    @cached_property
    def finer(self) -> HeldMesh:
        return self.held.finer()


class Setup:
    """Experiments with the same conditions share one. Its methods are collective."""

    def __init__(self, case: Case, domain: Domain | None, comm: Comm) -> None:
        self.case = case
        self._domain, self._comm = domain, comm
        self._given: Meshes | None = None
        with hushed():
            if case.domain.tolerance is None:
                self._given = Meshes(HeldMesh(case, domain=domain, comm=comm))
                self.columns = list(next(self._given.held.steps(case)).values)
            else:
                self.columns = columns_of(case, domain=domain, comm=comm)

    @property
    def chooses_mesh(self) -> bool:
        return self._given is None

    def read_at(self, times: Floats) -> Case:
        """The case with rows at the rising `times`, or else at each of its equal steps."""
        case, rows = self.case, times[times > 0].tolist()
        if case.time.steps is not None or not rows:
            return case.updated({"output.rows": None})
        return case.updated({"time.end": rows[-1], "output.rows": rows, "output.times": None})

    def meshes_for(self, case: Case) -> Meshes:
        """For a variant of the case, with other values or other rows."""
        with hushed():
            return self._given or Meshes(HeldMesh(case, domain=self._domain, comm=self._comm))

    def solve(self, case: Case) -> Result:
        """As a run would, with its warnings."""
        if self._given:
            return self._given.held.solve(case)
        return Workspace(domain=self._domain, comm=self._comm).solve(case)
