"""From a case to a simulation on the mesh that it asks for."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

from subdiffx.accuracy.meshes import fitted, refinable
from subdiffx.accuracy.refinement import ChosenMesh, choose_mesh
from subdiffx.case import Case
from subdiffx.meshing import load_domain
from subdiffx.meshing.faceting import share_cut_off
from subdiffx.meshing.grading import graded
from subdiffx.meshing.recipe import recipe_of
from subdiffx.meshing.whole import WholeMesh
from subdiffx.runtime.parallel import hushed
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.footprint import check_memory
from subdiffx.solving.simulation import Simulation


class MeshedSimulation(Simulation):
    """A simulation that tells how its mesh was chosen, if it was."""

    def __init__(self, case: Case, start: SolveCache, chosen: ChosenMesh | None) -> None:
        super().__init__(case, chosen.cache if chosen else start)
        self.chosen = chosen
        if chosen:
            self.timings["refinement"] = chosen.seconds
            self.warnings[:0] = start.warnings
            self._warn(chosen.warnings)

    def summary(self) -> dict[str, Any]:
        return super().summary() | ({"refinement": self.chosen.report} if self.chosen else {})


class MeshChooser:
    """Each case gets the mesh that it would get alone, so no result depends on earlier ones."""

    def __init__(self, cache: SolveCache) -> None:
        self.comm = cache.comm
        self._cache = cache
        self._graded: tuple[dict[str, Hashable], SolveCache] | None = None

    def simulation(self, case: Case) -> MeshedSimulation:
        return MeshedSimulation(case, self.start(case), self.choose(case))

    def unrefined(self, case: Case) -> Simulation:
        """On the mesh that refining would start from."""
        if self.refines(case):
            return Simulation(case, fitted(self.first_base(case), case))
        return Simulation(case, self.start(case))

    def start(self, case: Case) -> SolveCache:
        """The mesh before any refining to a tolerance. A caller's own is graded too."""
        cache = self._cache
        if not (cache.own_mesh and case.domain.sizes):
            return cache
        if self._graded is None or self._graded[0] != recipe_of(case):
            check = partial(check_memory, case, cache.machine)
            domain = graded(cache.domain(case), case, case.domain.sizes, check)
            self._graded = recipe_of(case), SolveCache(domain, self.comm)
            self._graded[1].warnings = cache.warnings
        return self._graded[1]

    def refines(self, case: Case) -> bool:
        """A caller's own mesh is not refined to the default tolerance of an interval."""
        given = "tolerance" in case.domain.model_fields_set
        return case.domain.tolerance is not None and (given or not self._cache.own_mesh)

    def first_base(self, case: Case) -> WholeMesh:
        return refinable(self.start(case).domain(case), case)

    def choose(self, case: Case) -> ChosenMesh | None:
        if not self.refines(case):
            return None
        started = perf_counter()
        chosen = choose_mesh(case, self.first_base(case))
        doubts = self.doubts_of_shape(case, chosen.report["tolerance"])
        return replace(chosen, warnings=chosen.warnings + doubts, seconds=perf_counter() - started)

    def doubts_of_shape(self, case: Case, error: float) -> list[str]:
        """If flat faces cut off a larger share of the volume than this `error` of the mesh."""
        cache = self._cache
        if case.domain.shape and not cache.own_mesh:
            return []
        with hushed():
            graded_here = case.domain.sizes and not cache.own_mesh
            domain = load_domain(case, self.comm) if graded_here else cache.domain(case)
        if (share := WholeMesh.of(domain).ask(share_cut_off)) <= error:
            return []
        return [
            f"If the boundary is meant to be round, its flat faces change the volume by about "
            f"{share:.1e} of itself. The estimated mesh error leaves that out, and refining to "
            "domain.tolerance does not mend it. Half the domain.mesh_size gives a quarter of it."
        ]
