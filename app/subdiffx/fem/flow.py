"""Where a flow meets the boundary, or an interface on which u jumps."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from subdiffx.case import Case
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.boundary import Boundaries
from subdiffx.fem.data import FINITE, Field
from subdiffx.fem.facets import FacetQuadrature
from subdiffx.fem.partition import Partition
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import anywhere, warn

_GRAZING = 0.02  # the angle at which a flow along a curved wall may meet its flat faces
_STILL = 1e-6  # of the largest speed


@dataclass(frozen=True, eq=False)
class Barrier:
    """Faces that nothing leaves by: what the flow brings to `points` goes to `receiver`."""

    points: FacetQuadrature
    receiver: FacetQuadrature


def find_barriers(
    assembler: Assembler, layout: Layout, boundaries: Boundaries, partition: Partition
) -> list[Barrier]:
    barriers = [
        Barrier(boundaries.quadrature(n), boundaries.receiver(n)) for n in boundaries.closed
    ]
    if partition:
        faces = partition.interfaces(np.vstack(list(layout.boundaries.values())))
        points = assembler.measure.on_facets(faces)
        barriers.append(Barrier(points, points))
    return barriers


def normal_speed(points: FacetQuadrature, velocity: Sequence[Field], t: float = 0.0) -> Floats:
    """velocity . n, as seen from inside."""
    return np.asarray((_vectors(points, velocity, t) * points.normals).sum(axis=2))


def warn_of_open_walls(
    case: Case,
    assembler: Assembler,
    boundaries: Boundaries,
    velocity: Sequence[Field],
    times: Sequence[float],
) -> None:
    """`inflow = 0` stops diffusion alone, which is easily taken for a wall."""
    comm = assembler.space.comm
    names = [
        name
        for name, table in case.boundary.items()
        if table.inflow is not None and case.formula(table.inflow) == case.formula(0.0)
    ]
    crossed = set()
    for t in times if names else ():
        speeds = [np.abs(assembler.sample(data, t=t)).max(initial=0.0) for data in velocity]
        fastest = comm.allreduce(max(speeds), op=MPI.MAX)
        for name in names:
            points = boundaries.quadrature(name)
            vectors = _vectors(points, velocity, t)
            through = ((vectors * points.normals).sum(axis=2) * points.weights).sum(axis=1)
            slight = _GRAZING * np.linalg.norm(vectors, axis=2) + _STILL * fastest
            if anywhere(comm, (np.abs(through) > (slight * points.weights).sum(axis=1)).any()):
                crossed.add(name)
    for name in sorted(crossed):
        warn(
            comm,
            f"the flow crosses boundary.{name}, where inflow = 0 stops diffusion but not what the "
            "flow carries. Write total_inflow = 0 for a wall, or transfer = 0 for an outlet.",
        )


def _vectors(points: FacetQuadrature, velocity: Sequence[Field], t: float) -> Floats:
    vectors = np.zeros(points.normals.shape)
    for axis, data in enumerate(velocity):
        for piece in data:
            inside = piece.cells is None or np.isin(points.cells, piece.cells)
            rows = np.flatnonzero(np.broadcast_to(inside, points.cells.shape))
            vectors[rows, :, axis] = points.sample_on(rows, piece.key, piece.formula, t, FINITE)
    return vectors
