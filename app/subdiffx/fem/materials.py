"""Capacity, diffusivity and velocity by region: read from the case, and checked on the mesh."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np

from subdiffx.case import Case
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import (
    ANYTHING,
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    Demand,
    Field,
    Piece,
    Setting,
    sample,
    settings,
    uniform_value,
)
from subdiffx.fem.space import Space, shape_values
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere, together, warn


@dataclass(frozen=True)
class Materials:
    capacities: tuple[Field, ...]
    """One for each order."""
    isotropic: Field
    """The diffusivity where it is a scalar."""
    entries: tuple[tuple[Field, ...], ...]
    """The diffusivity where it is a matrix; empty if that is nowhere."""
    velocity: tuple[Field, ...]
    """One for each axis, or empty."""

    @property
    def uneven(self) -> bool:
        """Whether a capacity varies in space."""
        return any(uniform_value(capacity) is None for capacity in self.capacities)

    @property
    def symmetric(self) -> bool:
        return not self.velocity and self.entries == tuple(zip(*self.entries, strict=True))

    @property
    def changes(self) -> bool:
        return self.depends_on("t") or self.depends_on("u")

    def depends_on(self, variable: str) -> bool:
        return any(variable in piece.formula.variables for piece in self._transport())

    def each(self, change: Callable[[Field], Field]) -> "Materials":
        """These materials with every field changed. A matrix or velocity that is nowhere goes."""
        entries = tuple(tuple(map(change, row)) for row in self.entries)
        velocity = tuple(map(change, self.velocity))
        return Materials(
            tuple(map(change, self.capacities)),
            change(self.isotropic),
            entries if any(map(any, entries)) else (),
            velocity if any(velocity) else (),
        )

    def split(self) -> "tuple[Materials, Materials]":
        """The keys that stay the same, and those with an entry that depends on t or u."""
        keys = {piece.key for piece in self._transport() if piece.formula.variables & {"t", "u"}}
        return (
            self.each(lambda data: tuple(piece for piece in data if piece.key not in keys)),
            self.each(lambda data: tuple(piece for piece in data if piece.key in keys)),
        )

    def _transport(self) -> list[Piece]:
        fields = [self.isotropic, *self.velocity, *(each for row in self.entries for each in row)]
        return [piece for data in fields for piece in data]

    def diffusion_terms(self, axes: int) -> list[tuple[Field, Floats]]:
        """The diffusivity as a sum of fields times constant matrices."""
        unit = np.eye(axes)
        return [(self.isotropic, unit)] + [
            (entry, np.outer(unit[i], unit[j]))
            for i, row in enumerate(self.entries)
            for j, entry in enumerate(row)
        ]


def read_materials(case: Case, layout: Layout, space: Space) -> Materials:
    def pick(given: list[Setting], *index: int) -> Field:
        pieces = []
        for setting in given:
            value = setting.value
            for position in index:
                value = value[position] if isinstance(value, tuple) else value
            pieces.append(setting.piece(case.formula(value)))
        return tuple(pieces)

    capacity, diffusivity, velocity = (
        settings(case, layout, space, name) for name in ("capacity", "diffusivity", "velocity")
    )
    matrices = [setting for setting in diffusivity if isinstance(setting.value, tuple)]
    for setting in (*matrices, *velocity):
        if len(setting.value) != space.axes:
            raise InputError(
                f"{setting.key} is given for {len(setting.value)} axes, "
                f"but the mesh has {space.axes}"
            )
    axes = range(space.axes)
    return Materials(
        capacities=tuple(pick(capacity, order) for order in range(len(case.orders))),
        isotropic=pick([setting for setting in diffusivity if setting not in matrices]),
        entries=tuple(tuple(pick(matrices, i, j) for j in axes) for i in axes if matrices),
        velocity=tuple(pick(velocity, axis) for axis in axes if velocity),
    )


def check_capacities(materials: Materials, assembler: Assembler) -> None:
    """Each order's capacity may vanish in places, as long as one of them does not."""
    demand = POSITIVE if len(materials.capacities) == 1 else NOT_NEGATIVE
    combined = sum(_probe(assembler, data, demand) for data in materials.capacities)
    if anywhere(assembler.space.comm, np.any(combined == 0)):
        keys = " and ".join(piece.key for piece in materials.capacities[0])
        raise InputError(f"{keys}: in some cells the capacity is zero for every order")


def check_transport(materials: Materials, assembler: Assembler, *, flow: bool) -> None:
    """Refuse a diffusivity that is not positive, and warn of a `flow` too fast for the cells."""
    _probe(assembler, materials.isotropic, POSITIVE)
    for axis, row in enumerate(materials.entries):
        _probe(assembler, row[axis], POSITIVE)
    if materials.entries:
        _check_definite(materials, assembler)
    if flow and materials.velocity:
        warn_of_fast_flow(materials, assembler.space)


def _probe(assembler: Assembler, data: Field, demand: Demand) -> Floats:
    return sample(assembler.space, data, _telling_points(assembler, data), demand=demand)


def _telling_points(assembler: Assembler, pieces: Iterable[Piece]) -> Floats:
    """The quadrature points, or one of them if the values within a cell cannot differ."""
    return assembler.shapes[: None if any(piece.formula.variables for piece in pieces) else 1]


def _tensors(
    materials: Materials, space: Space, point: Floats, t: float = 0.0, u: Floats | None = None
) -> Floats:
    """The diffusivity as a matrix, at one point of each cell."""
    tensors = np.zeros((len(space.cell_dofs), space.axes, space.axes))
    for data, tensor in materials.diffusion_terms(space.axes):
        demand = FINITE if u is None else ANYTHING  # u is only a guess
        values = sample(space, data, point[None], t=t, u=u, demand=demand)
        tensors += np.where(np.isfinite(values), values, 0)[:, :, None] * tensor
    return tensors


def _check_definite(materials: Materials, assembler: Assembler) -> None:
    space = assembler.space
    pieces = [piece for row in materials.entries for entry in row for piece in entry]
    for point in _telling_points(assembler, pieces):
        tensors = _tensors(materials, space, point)
        tensors = tensors + tensors.swapaxes(1, 2)
        with together(space.comm):
            for piece in materials.entries[0][0]:
                part = tensors if piece.cells is None else tensors[piece.cells]
                minors = (np.linalg.det(part[:, :n, :n]) for n in range(2, space.axes + 1))
                if any((minor <= 0).any() for minor in minors):
                    raise InputError(f"{piece.key} must be a positive definite matrix everywhere")


def warn_of_fast_flow(
    materials: Materials,
    space: Space,
    times: Sequence[float] = (0.0,),
    values: Sequence[Floats | None] = (None,),
) -> None:
    """At the worst of the `times`, but with the kindest of the `values` of u, one for each cell."""
    numbers = [np.min([_peclet(materials, space, t, u) for u in values], axis=0) for t in times]
    known = np.max(numbers, where=np.isfinite(numbers), initial=0.0)
    peclet = space.comm.allreduce(known, op=MPI.MAX)
    if peclet > 1 + 1e-9:
        warn(
            space.comm,
            f"the cell Peclet number reaches {peclet:.3g}, so the solution may oscillate in "
            "space; refine the mesh along the flow until it is at most 1",
        )


def _peclet(materials: Materials, space: Space, t: float, u: Floats | None) -> Floats:
    """That of each cell; infinite where nothing flows, or nothing diffuses."""
    middle = np.mean(basix.geometry(space.element.cell_type), axis=0, keepdims=True)
    shapes = shape_values(space.geometry_element, middle)
    velocity = np.hstack([sample(space, data, shapes, t=t) for data in materials.velocity])
    tensors = _tensors(materials, space, shapes[0], t, u)
    nodes = space.mesh.geometry.x[space.cell_nodes][..., : space.axes]
    speed_times_length = np.ptp(np.einsum("cnx,cx->cn", nodes, velocity), axis=1)
    squares = np.einsum("cx,cx->c", velocity, velocity)
    along = 2 * space.degree * np.einsum("cx,cxy,cy->c", velocity, tensors, velocity)
    numbers = np.full(len(along), np.inf)
    np.divide(speed_times_length * squares, along, out=numbers, where=along > 0)
    return numbers
