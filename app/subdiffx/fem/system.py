"""The problem after discretising in space: all that engines and steppers see of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from subdiffx.algebra.anchors import Anchors
from subdiffx.algebra.matrix import Matrix
from subdiffx.algebra.methods import Traits
from subdiffx.fem.timedependent import TimeDependentVector
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm


class ImplicitTerm(Protocol):
    """A force R(t, U) that no constant matrix can express."""

    name: str
    """What messages call it, such as "the diffusivity"."""
    can_grow: bool
    """Whether it can feed u faster than a step follows. Mere transport cannot."""
    moves_fronts: bool
    """Whether it carries u from cell to cell at a rate that depends on u."""

    def force(self, t: float, u: Floats) -> Floats:
        """NaN on every rank if the term has no value for this u."""

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        """Add `factor` times dR/dU to the matrix."""

    def fault(self, t: float, u: Floats) -> str | None:
        """Why the term has no value for u, or else for the last trial at this t. Collective."""


@dataclass(frozen=True, eq=False)
class System:
    """sum_k M_k D^alpha_k U + K U = F(t) + R(t, U) in the free rows, and U = G(t) in the others.

    The matrices keep their constrained rows, since these give the fluxes.
    """

    comm: Comm
    dimension: int
    mass: Matrix
    """It gives the L2 norm of u. A bath behind a transfer has a row of zeros."""
    capacities: tuple[Matrix, ...]
    """M_k for each order."""
    stiffness: Matrix
    """K."""
    free: Mask
    load: TimeDependentVector
    """F."""
    lift: TimeDependentVector
    """G."""
    implicit: tuple[ImplicitTerm, ...]
    """The terms of R."""
    obstacles: tuple[str, ...]
    """What makes a step's work depend on the mesh, whatever the engine."""
    volume: float
    """Of the body."""
    storages: Floats
    """The integral of each order's capacity over the body."""
    volumes: Floats | None = None
    """The volume that each unknown stands for, if that is not the diagonal of `mass`."""
    anchors: Anchors | None = None
    """If given, U and the forces are in their coordinates."""

    @property
    def operators(self) -> tuple[Matrix, ...]:
        """What the matrix of a step is a combination of."""
        return *self.capacities, self.stiffness

    @property
    def balances(self) -> Floats:
        """Test vectors that every Galerkin space must hold, or rounding would hide their rows."""
        return np.empty((0, len(self.free))) if self.anchors is None else self.anchors.units

    @cached_property
    def force_scale(self) -> Floats:
        """Weights under which the plain norm of a load is about the L2 norm of its source."""
        return self.free / np.sqrt(self.mass.diagonal if self.volumes is None else self.volumes)

    def traits(self, *, symmetric: bool, stiffness: float) -> Traits:
        unknowns = self.mass.mat.getSize()[0]
        return Traits(self.dimension, unknowns, self.comm.size, symmetric, stiffness)

    def check_magnitudes(self, initial: Floats, end: float) -> None:
        """Refuse data so large or small that the squares in the norms would be lost."""
        sizes = [np.full(2, np.abs(initial).max(initial=0.0))] + [
            data.factors.peaks(end) @ np.abs(data.shapes).max(axis=1, initial=0.0)
            for data in (self.load, self.lift)
        ]
        largest, at_most = np.max(self.comm.allgather(sizes), axis=(0, 1))
        if largest and not (at_most > 1e-100 and largest < 1e100):
            raise InputError(
                f"the initial, source and boundary data have a size of {largest:.0e}, which is "
                "not between 1e-100 and 1e100; choose other units"
            )
