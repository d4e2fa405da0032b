"""Puts the discrete system of a case together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.case import Case
from subdiffx.fem import projection
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.boundary import Boundaries
from subdiffx.fem.data import Field, reuse_key, scalar_field, uniform_value
from subdiffx.fem.materials import Materials, check_capacities, check_transport, read_materials
from subdiffx.fem.reaction import Reaction
from subdiffx.fem.system import ImplicitTerm, System
from subdiffx.fem.timedependent import TimeDependentVector, TimeFactors, time_dependent_vector
from subdiffx.meshing import Layout
from subdiffx.meshing.axis import without_axis
from subdiffx.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Problem:
    """A system with its initial values, and the parts that observables are made from."""

    system: System
    initial: Floats
    initial_data: Field
    assembler: Assembler
    layout: Layout
    materials: Materials
    boundaries: Boundaries

    @property
    def labels(self) -> Indices:
        """A number for each of this rank's unknowns that does not depend on the partition."""
        return self.assembler.space.labels

    @property
    def function_space(self) -> Any:
        """The space in which u is shown to the user."""
        return self.assembler.space.function_space

    def nodal_values(self, field: Floats) -> Floats:
        """This rank's values of u in `function_space`, from its unknowns."""
        return field

    def function(self, field: Floats) -> Any:
        return self.assembler.space.function(self.nodal_values(field))


def discretise(case: Case, layout: Layout, assembler: Assembler, times: Floats) -> Problem:
    """Assemble a case. Matrices and initial values are reused while their data stay the same.

    Data are checked at `times`, which start at 0; the system serves any other time as well.
    """
    plain = assembler.space
    if symmetry := case.domain.symmetry:
        layout = without_axis(case, plain.mesh, layout)
        assembler = plain.remember("body", symmetry, lambda: Assembler(plain.revolved(symmetry)))
    space = assembler.space
    materials = read_materials(case, layout, space)
    boundaries = Boundaries(case, layout, assembler, times)
    capacities = space.remember(
        "capacities",
        reuse_key(materials.capacities),
        lambda: _capacity_matrices(assembler, materials),
    )
    transport = (materials.isotropic, materials.entries, materials.velocity)
    transfers = tuple(boundaries.transfers.items())
    stiffness = space.remember(
        "stiffness",
        reuse_key((transport, transfers, transfers and boundaries.selection)),
        lambda: _stiffness_matrix(assembler, materials, boundaries),
    )

    source = time_dependent_vector(
        scalar_field(case, layout, space, "source"),
        times,
        space,
        lambda data, t: assembler.load(assembler.sample(data, t=t)),
        slot="source",
    )
    rate = scalar_field(case, layout, space, "reaction")
    reacts = any(piece.formula.separate() != [] for piece in rate)
    implicit: list[ImplicitTerm] = [Reaction(assembler, rate)] if reacts else []
    obstacles = ["the reaction"] if reacts else []
    obstacles += [
        f"boundary.{name}.transfer, which changes in time" for name in boundaries.changing
    ]
    in_time = {"the source": source} | {
        f"boundary.{name}": vector
        for name, vector in (boundaries.lifts | boundaries.supplies).items()
    }
    obstacles += [
        f"{name}, which is not a sum of products g(t) s(x)"
        for name, vector in in_time.items()
        if vector.rest
    ]

    nothing = TimeDependentVector(TimeFactors((), times), np.empty((0, space.owned)))
    system = System(
        comm=space.comm,
        dimension=space.dimension,
        mass=assembler.mass,
        capacities=capacities,
        stiffness=stiffness,
        free=boundaries.free,
        load=sum(boundaries.supplies.values(), source),
        lift=sum(boundaries.lifts.values(), nothing),
        implicit=(*implicit, *boundaries.changing.values()),
        obstacles=tuple(obstacles),
    )
    data = scalar_field(case, layout, space, "initial")
    method = case.equation.projection
    products = {"ritz": stiffness, "l2": materials.uneven and capacities}
    conditions = (boundaries.selection, *boundaries.values.values())
    initial = space.remember(
        "initial",
        reuse_key((data, method, conditions, products.get(method))),
        lambda: _initial_values(assembler, data, method, system, materials, boundaries),
    )
    system.check_magnitudes(initial)
    return Problem(system, initial, data, assembler, layout, materials, boundaries)


def _capacity_matrices(assembler: Assembler, materials: Materials) -> tuple[Matrix, ...]:
    check_capacities(materials, assembler)
    matrices = []
    for data in materials.capacities:
        value = uniform_value(data)
        if value is None:
            matrices.append(assembler.zero_matrix())
            assembler.add_mass(matrices[-1], assembler.sample(data))
        else:
            matrices.append(assembler.mass if value == 1 else combine([value], [assembler.mass]))
    return tuple(matrices)


def _stiffness_matrix(assembler: Assembler, materials: Materials, boundaries: Boundaries) -> Matrix:
    check_transport(materials, assembler)
    matrix = assembler.zero_matrix(symmetric=materials.symmetric)
    for data, tensor in materials.diffusion_terms(assembler.space.axes):
        assembler.add_diffusion(matrix, data, tensor)
    for axis, speed in enumerate(materials.velocity):
        assembler.add_advection(matrix, speed, axis)
    for name in boundaries.transfers:
        boundaries.quadrature(name).add_mass(matrix, boundaries.transfer_values(name))
    return matrix


def _initial_values(
    assembler: Assembler,
    data: Field,
    method: str,
    system: System,
    materials: Materials,
    boundaries: Boundaries,
) -> Floats:
    fixed = system.lift.at(0.0)
    if method == "interpolate":
        return np.where(system.free, projection.interpolate(assembler.space, data), fixed)
    if method == "ritz":
        return projection.project_ritz(
            assembler, data, system.stiffness, materials, boundaries, fixed
        )
    if materials.uneven:
        return projection.project_weighted(assembler, data, system, materials, fixed)
    return projection.project_l2(assembler, data, system.free, fixed)
