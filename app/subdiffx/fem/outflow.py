"""What crosses each named boundary, as far as that takes no derivative in time."""

from collections.abc import Iterator

import numpy as np

from subdiffx.fem.data import reuse_key
from subdiffx.fem.problem import Problem
from subdiffx.fem.rows import stack_rows
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total


class Outflow:
    """outflow = C U + B (F + R - K U) - supplied, and layer_k = B M_k U.

    C U is what flow and transfer carry out. B sums the boundary's `shares` of the constrained
    rows. `rows` has C - B K, and then each B M_k, with a row for each boundary.
    """

    def __init__(self, names: tuple[str, ...], problem: Problem) -> None:
        self.names = names
        self._problem = problem
        system, boundaries, space = problem.system, problem.boundaries, problem.assembler.space
        self.has_value = np.array([name in boundaries.values for name in names], dtype=bool)
        faces = (names, boundaries.selection)
        self.shares = space.remember(
            "shares",
            reuse_key(faces),
            lambda: stack_rows(map(boundaries.share, names), space.owned),
        )
        self.rows = space.remember(
            "outflow",
            reuse_key((faces, system.operators)),
            lambda: stack_rows(self._rows(), space.owned),
        )
        shapes = [self.shares @ shape for shape in system.load.shapes]
        self._separable_load = total(space.comm, shapes).reshape(len(shapes), len(names))
        self._supplies = [
            (index, supply, total(space.comm, supply.shapes.sum(axis=1)))
            for index, name in enumerate(names)
            if (supply := boundaries.supplies.get(name)) and not supply.vanishes
        ]

    def of_loads(self, t: float, u: Floats, load: Floats | float) -> Floats:
        """B (F + R) - supplied. If the system has obstacles, `u` and `load` are nodal values."""
        system, changing = self._problem.system, self._problem.boundaries.changing
        if not system.obstacles:
            outflow: Floats = system.load.factors.at(t) @ self._separable_load
        else:
            own = self.shares @ (load + np.zeros(len(u)))
            for index, supply, _ in self._supplies:
                own[index] -= sum(part(t).sum() for part in supply.rest)
            for name, exchange in changing.items():
                own[self.names.index(name)] -= exchange.force(t, u).sum()
            outflow = total(system.comm, own)
        for index, supply, sums in self._supplies:
            outflow[index] -= supply.factors.at(t) @ sums
        return outflow

    def _rows(self) -> Iterator[Floats]:
        system, share = self._problem.system, self._problem.boundaries.share
        for name in self.names:
            yield self._carried_out(name) - system.stiffness.transpose_times(share(name))
        for capacity in system.capacities:
            yield from (capacity.transpose_times(share(name)) for name in self.names)

    def _carried_out(self, name: str) -> Floats:
        """The functional that integrates (transfer + velocity . normal) u over a boundary."""
        boundaries, velocity = self._problem.boundaries, self._problem.materials.velocity
        if not velocity and name not in boundaries.transfers:
            return np.zeros(len(boundaries.free))
        points = boundaries.quadrature(name)
        rate = np.zeros(points.weights.shape)
        if name in boundaries.transfers:
            rate += boundaries.transfer_values(name)
        for axis, speed in enumerate(velocity):
            rate += points.field_values(speed) * points.normals[..., axis]
        return points.load(rate)
