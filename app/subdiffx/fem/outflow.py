"""What crosses each named boundary, as far as that takes no derivative in time."""

from collections.abc import Iterator

import numpy as np

from subdiffx.fem.data import reuse_key
from subdiffx.fem.flow import normal_speed
from subdiffx.fem.problem import Problem
from subdiffx.fem.rows import stack_rows
from subdiffx.fem.transport import ChangingFlow
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total


class Outflow:
    """outflow = C U + B (F + R - K U) - supplied, and layer_k = B M_k U.

    C U is what flow and transfer carry out. B sums the boundary's `shares` of the constrained
    rows, or picks the row of its bath. `rows` has C - B K, and then each B M_k of the body, with a
    row for each boundary.
    """

    def __init__(self, names: tuple[str, ...], problem: Problem) -> None:
        self.names = names
        self._problem = problem
        system, boundaries, space = problem.system, problem.boundaries, problem.assembler.space
        held = {*boundaries.values, *problem.baths} - {*boundaries.films}
        self.has_value = np.array([name in held for name in names], dtype=bool)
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
        system, changes = self._problem.system, self._problem.changes
        if not system.obstacles:
            outflow: Floats = system.load.factors.at(t) @ self._separable_load
        else:
            own = self.shares @ (load + np.zeros(len(u)))
            for index, supply, _ in self._supplies:
                own[index] -= sum(part(t).sum() for part in supply.rest)
            for name, exchange in changes.exchanges.items():
                own[self.names.index(name)] -= exchange.force(t, u).sum()
            if changes.flow:
                own += self._carried_by(changes.flow, t, u)
            outflow = total(system.comm, own)
        for index, supply, sums in self._supplies:
            outflow[index] -= supply.factors.at(t) @ sums
        return outflow

    def _carried_by(self, flow: ChangingFlow, t: float, u: Floats) -> Floats:
        """This rank's part of what a flow that changes in time takes out."""
        boundaries, carried = self._problem.boundaries, np.zeros(len(self.names))
        for index, name in enumerate(self.names):
            if name not in boundaries.closed:
                points = boundaries.quadrature(name)
                carried[index] = (points.weights * flow.carried(points, t, u)).sum()
        return carried

    def _rows(self) -> Iterator[Floats]:
        system, share = self._problem.system, self._problem.boundaries.share
        for name in self.names:
            yield self._carried_out(name) - system.stiffness.transpose_times(share(name))
        for capacity in self._problem.body_capacities:
            yield from (capacity.transpose_times(share(name)) for name in self.names)

    def _carried_out(self, name: str) -> Floats:
        """The functional that integrates (transfer + velocity . normal) u over a boundary."""
        boundaries, velocity = self._problem.boundaries, self._problem.materials.velocity
        if name in boundaries.closed or not (velocity or name in boundaries.transfers):
            return np.zeros(len(boundaries.free))
        points = boundaries.quadrature(name)
        rate = normal_speed(points, velocity)
        if name in boundaries.transfers:
            rate += boundaries.transfer_values(name)
        return points.load(rate)
