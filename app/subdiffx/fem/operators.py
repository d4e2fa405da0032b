"""The constant matrices of a system."""

from collections.abc import Sequence

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.boundary import Boundaries, add_products
from subdiffx.fem.data import Field, uniform_value
from subdiffx.fem.flow import Barrier, normal_speed
from subdiffx.fem.materials import Materials


def mass_matrix(assembler: Assembler, weight: Field) -> Matrix:
    value = uniform_value(weight)
    if value is not None:
        return assembler.mass if value == 1 else combine([value], [assembler.mass])
    matrix = assembler.zero_matrix()
    assembler.add_mass(matrix, weight)
    return matrix


def stiffness_matrix(
    assembler: Assembler,
    materials: Materials,
    boundaries: Boundaries,
    barriers: Sequence[Barrier],
    decay: Field,
) -> Matrix:
    matrix = assembler.zero_matrix(symmetric=materials.symmetric)
    for data, tensor in materials.diffusion_terms(assembler.space.axes):
        assembler.add_diffusion(matrix, data, tensor)
    return add_exchange(matrix, assembler, materials, boundaries, barriers, decay)


def add_exchange(
    matrix: Matrix,
    assembler: Assembler,
    materials: Materials,
    boundaries: Boundaries,
    barriers: Sequence[Barrier],
    decay: Field,
) -> Matrix:
    """Add the rest of K: flow, transfer and a linear sink."""
    if decay:
        assembler.add_mass(matrix, decay)
    for axis, speed in enumerate(materials.velocity):
        assembler.add_advection(matrix, speed, axis)
    for name in boundaries.transfers:
        boundaries.difference(name).add_mass(matrix, boundaries.transfer_values(name))
    for barrier in barriers if materials.velocity else ():
        speeds = normal_speed(barrier.points, materials.velocity)
        add_products(matrix, -speeds, barrier.receiver, barrier.points)
    return matrix
