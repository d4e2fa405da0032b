"""From initial data to nodal values."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.methods import Traits
from subdiffx.algebra.solver import LinearSolver
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.boundary import Boundaries
from subdiffx.fem.data import AXES, Field, sample, uniform_value
from subdiffx.fem.materials import Materials
from subdiffx.fem.space import Space, shape_values
from subdiffx.fem.system import System
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere, total

_MISMATCH = 1e-9  # relative to the largest initial value
_USE_L2 = 'use projection = "l2"'


def project_l2(assembler: Assembler, data: Field, free: Mask, fixed: Floats) -> Floats:
    """The closest function to `data` among those with the values `fixed` where not `free`."""
    if uniform_value(data) == 0 and not anywhere(assembler.space.comm, fixed.any()):
        return np.zeros(len(free))
    load = assembler.load(assembler.sample(data))
    return _solve(assembler.space, assembler.mass, load, free, fixed, stiffness=1.0)


def project_density(assembler: Assembler, density: Floats) -> Floats:
    """The closest function to values at the quadrature points."""
    space, load = assembler.space, assembler.load(density)
    free, fixed = np.ones(space.owned, bool), np.zeros(space.owned)
    return _solve(space, assembler.mass, load, free, fixed, stiffness=1.0)


def project_weighted(
    assembler: Assembler, data: Field, system: System, materials: Materials, fixed: Floats
) -> Floats:
    """The L2 projection weighted by capacity, which keeps the stored amount where both jump."""
    space, matrices = assembler.space, system.capacities
    # The capacities of different orders have different units, so each is taken relative.
    sizes = total(space.comm, [matrix.diagonal.sum() for matrix in matrices])
    factors = [1 / size if size else 0.0 for size in sizes]
    pairs = zip(factors, materials.capacities, strict=True)
    stored = [factor * assembler.sample_product(capacity, data) for factor, capacity in pairs]
    load = assembler.load(np.sum(stored, axis=0))
    return _solve(space, combine(factors, matrices), load, system.free, fixed, stiffness=1.0)


def interpolate(space: Space, data: Field) -> Floats:
    """Nodal values; where regions meet, the mean over the cells around the node."""
    values = _at_nodes(space, data)
    return space.accumulate(space.cell_dofs, values) / space.accumulate(space.cell_dofs)


def project_ritz(
    assembler: Assembler,
    data: Field,
    stiffness: Matrix,
    materials: Materials,
    boundaries: Boundaries,
    fixed: Floats,
) -> Floats:
    """The function on which the discrete operator acts as the true one does on `data`."""
    space = assembler.space
    _check_continuous(space, data, boundaries)
    gradient = [_derivative(data, axis) for axis in AXES[: space.axes]]
    load = np.zeros(space.owned)
    for coefficient, tensor in materials.diffusion_terms(space.axes):
        for row, column in np.argwhere(tensor):
            load += assembler.load(assembler.sample_product(coefficient, gradient[column]), row)
    for axis, speed in enumerate(materials.velocity):
        load += assembler.load(assembler.sample_product(speed, gradient[axis]))
    for name in boundaries.transfers:
        points = boundaries.quadrature(name)
        load += points.load(boundaries.transfer_values(name) * points.field_values(data))
    if len(boundaries.nodes) < len(boundaries.selection) or not anywhere(
        space.comm, not boundaries.free.all()
    ):
        # Without a value to hold it, a part of the domain could be off by any constant.
        ratios = stiffness.diagonal / assembler.mass.diagonal
        slowest = space.comm.allreduce(ratios.min(initial=np.inf), op=MPI.MIN)
        shift = slowest * space.unknowns ** (-2 / space.dimension)
        load += shift * assembler.load(assembler.sample(data))
        stiffness = combine([1.0, shift], [stiffness, assembler.mass])
    return _solve(space, stiffness, load, boundaries.free, fixed, stiffness=np.inf)


def _solve(
    space: Space, matrix: Matrix, load: Floats, free: Mask, fixed: Floats, stiffness: float
) -> Floats:
    constrained = combine([1.0], [matrix])
    constrained.constrain(free)
    traits = Traits(space.dimension, space.unknowns, space.comm.size, matrix.symmetric, stiffness)
    solver = LinearSolver(constrained, traits)
    solution = fixed + free * solver.solve(free * (load - matrix.times(fixed)), 1e-13)
    solver.close()
    return solution


def _at_nodes(space: Space, data: Field) -> Floats:
    nodes = compat.reference_nodes(space.function_space)
    return sample(space, data, shape_values(space.geometry_element, nodes))


def _derivative(data: Field, axis: str) -> Field:
    try:
        return tuple(
            replace(
                piece, key=f"the gradient of {piece.key}", formula=piece.formula.derivative(axis)
            )
            for piece in data
        )
    except InputError:
        raise InputError(
            "the Ritz projection needs the gradient of the initial data, which a Python function "
            f"does not give; write it as an expression, or {_USE_L2}"
        ) from None


def _check_continuous(space: Space, data: Field, boundaries: Boundaries) -> None:
    for piece in data:
        if piece.formula.jumps:
            raise InputError(
                f"{piece.key} has a comparison, so it may jump and has no gradient for the Ritz "
                f"projection; {_USE_L2}, or write a kink with abs, min or max"
            )
    values = _at_nodes(space, data)
    allowed = _MISMATCH * space.comm.allreduce(np.abs(values).max(initial=0.0), op=MPI.MAX)
    if len(data) > 1:
        means = space.with_ghosts(interpolate(space, data))[space.cell_dofs]
        if anywhere(space.comm, (np.abs(values - means) > allowed).any()):
            raise InputError(
                "the initial data jump between regions, so they have no gradient for the Ritz "
                f"projection; {_USE_L2}"
            )
    for name, nodes in boundaries.nodes.items():
        value = nodes.values(f"boundary.{name}.value", boundaries.values[name])
        gaps = np.abs(nodes.field_values(data) - value)
        gap = space.comm.allreduce(gaps.max(initial=0.0), op=MPI.MAX)
        if gap > allowed:
            raise InputError(
                f"the initial data differ by up to {gap:.3g} from the value on the boundary "
                f'"{name}", and the Ritz projection needs them to agree; {_USE_L2}'
            )
