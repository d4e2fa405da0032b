"""Puts the discrete system of a case together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Case
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.baths import Bath, add_volumes, read_baths, row_volumes, with_baths
from subdiffx.fem.boundary import Boundaries, face_selection
from subdiffx.fem.changes import Changes, find_changes
from subdiffx.fem.data import Field, Piece, reuse_key, scalar_field
from subdiffx.fem.flow import find_barriers, warn_of_open_walls
from subdiffx.fem.initial import initial_values
from subdiffx.fem.materials import Materials, check_capacities, check_transport, read_materials
from subdiffx.fem.operators import add_exchange, mass_matrix, stiffness_matrix
from subdiffx.fem.partition import Partition
from subdiffx.fem.reaction import Reaction
from subdiffx.fem.sinks import decay_rates
from subdiffx.fem.system import System
from subdiffx.fem.timedependent import TimeDependentVector, TimeFactors, time_dependent_vector
from subdiffx.meshing import Layout
from subdiffx.meshing.axis import without_axis
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import total

_MOMENTS = 6  # times at which a coefficient that changes is looked at beforehand


@dataclass(frozen=True, eq=False)
class Problem:
    """A system with its initial values, and the parts that observables are made from.

    Its unknown is w = u / partition. The initial data and the materials are those of w.
    """

    system: System
    initial: Floats
    initial_data: Field
    assembler: Assembler
    layout: Layout
    materials: Materials
    """As far as the constant matrices hold them."""
    boundaries: Boundaries
    partition: Partition
    baths: Mapping[str, Bath]
    body_capacities: tuple[Matrix, ...]
    """M_k without the baths."""
    changes: Changes
    stiffness_without_diffusion: Callable[[], Matrix]

    @property
    def labels(self) -> Indices:
        """A number for each of this rank's unknowns that does not depend on the ranks."""
        return self.assembler.space.labels

    @property
    def function_space(self) -> Any:
        """The space in which u is shown to the user."""
        return (self.partition or self.assembler.space).function_space

    def nodal_values(self, field: Floats) -> Floats:
        """This rank's values of u in `function_space`, from its unknowns. Collective."""
        if not (self.partition or self.baths):
            return field
        owned = self.function_space.dofmap.index_map.size_local
        return np.array(self.function(field).x.array[:owned])

    def function(self, field: Floats) -> Any:
        return (self.partition or self.assembler.space).function(field)


def discretise(case: Case, layout: Layout, assembler: Assembler, times: Floats) -> Problem:
    """Assemble a case. Matrices and initial values are reused while their data stay the same.

    Data are checked at `times`, which start at 0; the system serves any other time as well.
    """
    layout = without_axis(case, assembler.space.mesh, layout)
    assembler = _assembler_for(case, layout, assembler)
    space = assembler.space
    partition, baths = Partition(case, layout, space), read_baths(case, space)
    given = read_materials(case, layout, space)
    boundaries = Boundaries(case, layout, assembler, partition, times)
    barriers = find_barriers(assembler, layout, boundaries, partition) if given.velocity else []
    data = partition.times(scalar_field(case, layout, space, "initial"), -1)

    def build_capacities() -> tuple[Matrix, ...]:
        check_capacities(given, assembler)
        return tuple(mass_matrix(assembler, partition.times(each)) for each in given.capacities)

    square = partition.times((Piece("partition", case.formula(1.0)),), 2)
    mass = space.remember("mass", reuse_key(square), lambda: mass_matrix(assembler, square))
    capacities = body = space.remember(
        "capacities", reuse_key((given.capacities, partition.field)), build_capacities
    )
    if baths:
        volumes = tuple(bath.volume for bath in baths.values())
        capacities = space.remember(
            "with baths", (body, volumes), lambda: (add_volumes(body[0], baths),)
        )

    later = times[1:] if len(times) > 1 else np.array([case.time.end])
    moments = np.unique(later[np.geomspace(1, len(later), _MOMENTS).round().astype(int) - 1])
    changes = find_changes(case, assembler, given, boundaries, partition, barriers, data, moments)
    materials = changes.steady.each(partition.times)

    rate = scalar_field(case, layout, space, "reaction")
    # The Ritz projection is that of K, and should not depend on the reaction.
    sink = None if case.equation.projection == "ritz" else decay_rates(rate, space.box)
    decay = partition.times(sink or ())
    reacts = sink is None and any(piece.formula.separate() != [] for piece in rate)

    def build_stiffness() -> Matrix:
        check_transport(changes.steady, assembler, flow=not given.changes)
        return stiffness_matrix(assembler, materials, boundaries, barriers, decay)

    def build_exchange() -> Matrix:
        return add_exchange(
            assembler.zero_matrix(), assembler, materials, boundaries, barriers, decay
        )

    transport = (materials.isotropic, materials.entries, materials.velocity)
    transfers = tuple(boundaries.transfers.items())
    faces = bool(transfers or barriers) and boundaries.selection
    stiffness = space.remember(
        "stiffness", reuse_key((transport, transfers, faces, decay)), build_stiffness
    )
    if given.velocity:
        flowing = moments.tolist() if changes.flow else [0.0]
        warn_of_open_walls(case, assembler, boundaries, given.velocity, flowing)

    source = time_dependent_vector(
        scalar_field(case, layout, space, "source"),
        times,
        space,
        lambda data, t: assembler.load(assembler.sample(data, t=t)),
        slot="source",
        uses=case.time.steps or np.inf,
    )
    reactions = [Reaction(assembler, partition.times(rate, 0))] if reacts else []
    nothing = TimeDependentVector(TimeFactors((), times), np.empty((0, space.owned)))
    system = System(
        comm=space.comm,
        dimension=space.dimension,
        mass=mass,
        capacities=capacities,
        stiffness=stiffness,
        free=boundaries.free,
        load=sum(boundaries.supplies.values(), source),
        lift=sum(boundaries.lifts.values(), nothing),
        implicit=(*reactions, *changes.terms),
        obstacles=_obstacles(source, boundaries, changes, reacts=reacts),
        volume=_sum_of(assembler.mass),
        storages=np.array(
            [assembler.integral(assembler.sample(each)) for each in given.capacities]
            if partition
            else [_sum_of(each) for each in body]
        ),
        volumes=row_volumes(assembler.mass, body[0], baths) if baths or partition else None,
    )
    initial = initial_values(case, assembler, data, system, materials, boundaries, baths, body)
    system.check_magnitudes(initial, case.time.end)
    parts = (boundaries, partition, baths, body, changes, build_exchange)
    return Problem(system, initial, data, assembler, layout, materials, *parts)


def _sum_of(matrix: Matrix) -> float:
    return float(total(matrix.comm, matrix.times(np.ones(len(matrix.diagonal))).sum()))


def _assembler_for(case: Case, layout: Layout, plain: Assembler) -> Assembler:
    """One with the measure of the case's symmetry, and with the unknowns of its baths."""
    space, body = plain.space, plain
    if symmetry := case.domain.symmetry:
        body = space.remember("body", symmetry, lambda: Assembler(space.revolved(symmetry)))
    if all(table.bath is None for table in case.boundary.values()):
        return body
    faces = reuse_key(face_selection(case))
    return body.space.remember("baths", faces, lambda: with_baths(case, layout, body))


def _obstacles(
    source: TimeDependentVector, boundaries: Boundaries, changes: Changes, *, reacts: bool
) -> tuple[str, ...]:
    on_faces = boundaries.lifts | boundaries.supplies
    in_time = {"the source": source} | {f"boundary.{n}": each for n, each in on_faces.items()}
    return (
        *(["the reaction"] if reacts else []),
        *(f"{term.name}, which changes in time" for term in changes.terms),
        # The reduced basis is orthonormal in L2, which does not see such a bath.
        *(f"boundary.{name}, which has both a bath and a transfer" for name in boundaries.films),
        *(
            f"{name}, which is not a sum of products g(t) s(x)"
            for name, vector in in_time.items()
            if vector.rest
        ),
    )
