"""The problem after discretising in space: all that the time loop sees of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.algebra.methods import Traits
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.parallel import Comm


class Rows(Protocol):
    """This rank's columns of a few linear functionals, dense or sparse."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __matmul__(self, vector: Floats, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Signal:
    """A vector that changes with the step n: `amplitudes[n] @ vectors`, plus the `rest`."""

    amplitudes: Floats
    vectors: Floats
    rest: tuple[Callable[[int], Floats], ...] = ()
    """The parts that are no sum of products g(t) s(x), and so are assembled at each step."""

    @property
    def vanishes(self) -> bool:
        return not (len(self.vectors) or self.rest)

    def at(self, n: int) -> Floats:
        vector: Floats = np.dot(self.amplitudes[n], self.vectors)
        for part in self.rest:
            vector += part(n)
        return vector

    def __add__(self, other: "Signal") -> "Signal":
        return Signal(
            np.hstack((self.amplitudes, other.amplitudes)),
            np.vstack((self.vectors, other.vectors)),
            self.rest + other.rest,
        )


class ImplicitTerm(Protocol):
    """A force that depends on u in a way that one constant matrix cannot express."""

    def force(self, n: int, u: Floats) -> Floats: ...

    def add_derivative(self, matrix: Matrix, factor: float, n: int, u: Floats) -> None: ...


@dataclass(frozen=True, eq=False)
class System:
    """sum_k M_k D^alpha_k u + K u = load + implicit terms in the free rows, u = lift elsewhere.

    The matrices keep their constrained rows, since these give the fluxes.
    """

    comm: Comm
    dimension: int
    mass: Matrix
    """The plain mass matrix, which gives the L2 norm."""
    operators: tuple[Matrix, ...]
    """M_k for each order, and then K."""
    free: Mask
    load: Signal
    lift: Signal
    implicit: tuple[ImplicitTerm, ...]
    tallies: Rows
    """For each named boundary, its share of each constrained row."""
    obstacles: tuple[str, ...]
    """What makes a step's work depend on the mesh, whatever the engine."""

    @cached_property
    def force_scale(self) -> Floats:
        """Weights under which the plain norm of a load is about the L2 norm of its source."""
        return self.free / np.sqrt(self.mass.diagonal)

    def traits(self, *, symmetric: bool, stiffness: float) -> Traits:
        unknowns = self.mass.mat.getSize()[0]
        return Traits(self.dimension, unknowns, self.comm.size, symmetric, stiffness)
