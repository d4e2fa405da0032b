"""One chosen mesh for many cases, so that results change smoothly with their numbers."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from subdiffx.accuracy.chooser import MeshChooser, MeshedSimulation
from subdiffx.accuracy.meshes import fitted, reference_cache
from subdiffx.accuracy.refinement import ChosenMesh
from subdiffx.accuracy.variants import at_degree
from subdiffx.case import Case
from subdiffx.meshing.interfaces import interfaces_of
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.whole import WholeMesh
from subdiffx.solving.cache import SolveCache


class HeldChooser(MeshChooser):
    """Chooses for one case. For others the mesh stretches, and follows their interfaces."""

    def __init__(self, cache: SolveCache, case: Case) -> None:
        super().__init__(cache)
        self._first = case.domain
        self.chosen = super().choose(case)
        self._fitted = _geometry(case), self.chosen and replace(self.chosen, warnings=[])

    def choose(self, case: Case) -> ChosenMesh | None:
        if self.chosen is None:
            return super().choose(case)
        if self._fitted[0] != _geometry(case):
            base = self._stretched(self.chosen.base, case)
            moved = replace(self.chosen, base=base, cache=fitted(base, case), warnings=[])
            self._fitted = _geometry(case), moved
        return self._fitted[1]

    def _stretched(self, base: WholeMesh, case: Case) -> WholeMesh:
        then, now = self._first, case.domain
        if self._cache.own_mesh or (then.bounds, then.scale) == (now.bounds, now.scale):
            return base

        def stretch(mesh: SerialMesh) -> SerialMesh:
            points = mesh.points * (now.scale / then.scale)
            for axis, (old, new) in enumerate(zip(then.bounds, now.bounds, strict=True)):
                points[:, axis] = np.interp(points[:, axis], old, new)
            return replace(mesh, points=points)

        return base.changed(stretch)


class ReferenceChooser(MeshChooser):
    """Puts each case on the reference for the mesh that `held` would give it."""

    def __init__(self, held: MeshChooser, cache: SolveCache) -> None:
        super().__init__(cache)
        self._held = held
        self._reference: tuple[Hashable, SolveCache] | None = None

    def simulation(self, case: Case) -> MeshedSimulation:
        chosen = self._held.choose(case)
        cache = chosen.cache if chosen else self._held.start(case)
        key = cache.domain(case), interfaces_of(case)
        if self._reference is None or self._reference[0] != key:
            self._reference = key, reference_cache(case, cache, chosen.base if chosen else None)
        return MeshedSimulation(at_degree(case, case.domain.degree + 1), self._reference[1], None)


def _geometry(case: Case) -> Hashable:
    return case.domain.bounds, case.domain.scale, interfaces_of(case)
