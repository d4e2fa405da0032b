"""What one solve leaves for the next."""

from collections.abc import Hashable
from functools import partial

from subdiffx.case import Case
from subdiffx.engines.basis import ReducedBasis
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.space import Space
from subdiffx.meshing import Domain, build_domain
from subdiffx.meshing.recipe import recipe_of
from subdiffx.runtime.machine import Machine
from subdiffx.runtime.parallel import Comm, keeping_warnings
from subdiffx.solving.footprint import check_memory


class SolveCache:
    """The mesh, forms, matrices and basis that one simulation leaves for the next.

    Given a `domain`, it serves every case with that one.
    """

    def __init__(self, domain: Domain | None, comm: Comm) -> None:
        self.comm = comm
        self.machine = Machine.of(comm)
        self.basis: ReducedBasis | None = None
        self.own_mesh = domain is not None
        self.warnings: list[str] = []
        """Those that building the mesh gave, which hold for every result on it."""
        self._domain = domain
        self._recipe: dict[str, Hashable] | None = None
        self._assembler: Assembler | None = None

    def domain(self, case: Case) -> Domain:
        recipe = None if self.own_mesh else recipe_of(case)
        if self._domain is None or recipe != self._recipe:
            check = partial(check_memory, case, self.machine)
            warnings: list[str] = []
            with keeping_warnings(self.comm, warnings):
                self._domain = build_domain(case, self.comm, check_size=check)
            self._recipe, self._assembler, self.warnings = recipe, None, warnings
        topology = self._domain.mesh.topology
        cells, vertices = (topology.index_map(dim).size_global for dim in (topology.dim, 0))
        check_memory(case, self.machine, cells, topology.dim, vertices)
        return self._domain

    def assembler(self, domain: Domain, degree: int) -> Assembler:
        if self._assembler is None or self._assembler.space.degree != degree:
            self._assembler = Assembler(Space(domain.mesh, degree))
        return self._assembler
