"""Puts the discrete system of a case together."""

from dataclasses import dataclass

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.case import Case
from subdiffx.fem import projection
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.boundary import Boundaries
from subdiffx.fem.data import Field, reuse_key, scalar_field, uniform_value
from subdiffx.fem.materials import Materials, check_capacities, check_transport, read_materials
from subdiffx.fem.reaction import Reaction
from subdiffx.fem.rows import stack_rows
from subdiffx.fem.signals import make_signal
from subdiffx.fem.system import ImplicitTerm, Signal, System
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats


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


def discretise(case: Case, layout: Layout, assembler: Assembler, times: Floats) -> Problem:
    """Assemble a case. Matrices and initial values are reused while their data stay the same."""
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

    source = make_signal(
        scalar_field(case, layout, space, "source"),
        times,
        space,
        lambda data, t: assembler.load(assembler.sample(data, t=t)),
        slot="source",
    )
    rate = scalar_field(case, layout, space, "reaction")
    reacts = any(piece.formula.separate() != [] for piece in rate)
    implicit: list[ImplicitTerm] = [Reaction(assembler, rate, times)] if reacts else []
    obstacles = ["the reaction"] if reacts else []
    obstacles += [
        f"boundary.{name}.transfer, which changes in time" for name in boundaries.changing
    ]
    signals = {"the source": source} | {
        f"boundary.{name}": signal
        for name, signal in (boundaries.lifts | boundaries.supplies).items()
    }
    obstacles += [
        f"{name}, which is not a sum of products g(t) s(x)"
        for name, signal in signals.items()
        if signal.rest
    ]

    nothing = Signal(np.empty((len(times), 0)), np.empty((0, space.owned)))
    system = System(
        comm=space.comm,
        dimension=space.dimension,
        mass=assembler.mass,
        operators=(*capacities, stiffness),
        free=boundaries.free,
        load=sum(boundaries.supplies.values(), source),
        lift=sum(boundaries.lifts.values(), nothing),
        implicit=(*implicit, *boundaries.changing.values()),
        tallies=space.remember(
            "tallies",
            reuse_key((boundaries.selection, bool(case.boundary))),
            lambda: stack_rows(map(boundaries.share, case.boundary), space.owned),
        ),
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
    fixed = system.lift.at(0)
    if method == "interpolate":
        return np.where(system.free, projection.interpolate(assembler.space, data), fixed)
    if method == "ritz":
        stiffness = system.operators[-1]
        return projection.project_ritz(assembler, data, stiffness, materials, boundaries, fixed)
    if materials.uneven:
        return projection.project_stored(assembler, data, system, materials, fixed)
    return projection.project_l2(assembler, data, system.free, fixed)
