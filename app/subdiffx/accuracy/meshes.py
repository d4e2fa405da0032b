"""A mesh to solve on, and the better one that its error is measured against."""

from dataclasses import dataclass

import numpy as np

from subdiffx.case import Case
from subdiffx.meshing import Domain
from subdiffx.meshing.bisection import bisect, diameters
from subdiffx.meshing.interfaces import crossed_cells, fit_to, interfaces_of
from subdiffx.meshing.interval import interval_ticks
from subdiffx.meshing.layout import with_pinned_faces
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.structured import grid_domain
from subdiffx.meshing.whole import WholeMesh
from subdiffx.runtime.arrays import Indices, Mask
from subdiffx.runtime.parallel import hushed
from subdiffx.solving.cache import SolveCache

_HALVINGS_IN_1D = 2  # where they cost next to nothing
_FINEST = 1e-11  # of the coordinates


def refinable(domain: Domain, case: Case) -> WholeMesh:
    return WholeMesh.of(with_pinned_faces(domain, case)).as_simplices()


def fitted(base: WholeMesh, case: Case) -> SolveCache:
    """With faces on the case's interfaces."""
    interfaces = interfaces_of(case)
    domain = base.changed(lambda mesh: fit_to(mesh, interfaces).mesh).distributed()
    return SolveCache(domain, domain.mesh.comm)


@dataclass(frozen=True, eq=False)
class ReferenceMesh:
    """It follows the interfaces more closely than its base. It is used at a degree higher."""

    cache: SolveCache
    parents: Indices
    """On rank 0, the cell of the base that holds each of its own."""
    crossed: Indices
    """On rank 0, the cells of a 2D or 3D base that an interface passes through."""

    @classmethod
    def of(cls, base: WholeMesh, case: Case) -> "ReferenceMesh":
        interfaces = interfaces_of(case)
        parents: Indices = np.empty(0, np.int64)
        crossed: Indices = np.empty(0, np.int64)

        def improve(mesh: SerialMesh) -> SerialMesh:
            nonlocal parents, crossed
            counts = _HALVINGS_IN_1D * divisible(mesh)
            if mesh.shape.dim > 1:
                marks = crossed_cells(mesh, interfaces)
                crossed, counts = np.flatnonzero(marks), mesh.shape.dim * marks
            finer = bisect(mesh, counts)
            finer = finer.then(fit_to(finer.mesh, interfaces))
            parents = finer.parents
            return finer.mesh

        domain = base.changed(improve).distributed()
        return cls(SolveCache(domain, domain.mesh.comm), parents, crossed)


def reference_cache(case: Case, cache: SolveCache, base: WholeMesh | None) -> SolveCache:
    """The reference for the mesh in `cache`, which was fitted from `base` or else is its own."""
    domain = cache.domain(case)
    if base is None and case.domain.shape == "interval" and not cache.own_mesh:
        base = _resolving_interval(case, domain)
    elif base is None:
        if domain.mesh.topology.dim > 1 and not interfaces_of(case):
            return SolveCache(domain, cache.comm)
        with hushed():
            base = refinable(domain, case)
        interfaces = interfaces_of(case)
        if base.ask(lambda m: m.shape.dim > 1 and not crossed_cells(m, interfaces).any()):
            return SolveCache(domain, cache.comm)
    return ReferenceMesh.of(base, case).cache


def _resolving_interval(case: Case, given: Domain) -> WholeMesh:
    """The mesh that an interval would choose, with a reference that is as fine as the `given`.

    Halving alone would leave a layer hidden that is far thinner than the given cells.
    """
    whole = WholeMesh.of(given)

    def as_fine(mesh: SerialMesh) -> SerialMesh:
        assert whole.serial is not None
        ticks = np.sort(whole.serial.points[:, 0])
        places = mesh.points[mesh.vertices, 0]
        widths = np.interp(places, (ticks[:-1] + ticks[1:]) / 2, np.diff(ticks)).min(axis=1)
        counts = np.ceil(np.log2(diameters(mesh) / widths)).astype(np.int64)
        return bisect(mesh, np.maximum(counts - _HALVINGS_IN_1D, 0)).mesh

    return WholeMesh.of(grid_domain(whole.comm, [interval_ticks(case)])).changed(as_fine)


def divisible(mesh: SerialMesh) -> Mask:
    """The cells that are large enough to be halved a few times in double precision."""
    return np.asarray(
        diameters(mesh) > _FINEST * np.abs(mesh.points[mesh.vertices]).max(axis=(1, 2))
    )
