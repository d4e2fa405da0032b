"""Solutions as vectors of one space, and the L2 distances between them."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Case
from subdiffx.fem.space import Space
from subdiffx.runtime.arrays import Floats
from subdiffx.solving.simulation import Simulation, Store


@dataclass(frozen=True, eq=False)
class Solution:
    space: Space
    mass: Matrix
    values: Floats
    """This rank's unknowns."""
    error: float
    """The distance to `equation.exact`, or NaN if the case has none."""

    def norm(self, values: Floats) -> float:
        """The L2 norm of any values in the same space. Collective."""
        return self.mass.norm(values)

    def distance(self, values: Floats) -> float:
        return self.norm(self.values - values)


def solutions_at(case: Case, store: Store, steps: Collection[int]) -> list[Solution]:
    """Solve a case, and keep the solution after each of `steps`."""
    simulation = Simulation(case, store)
    integrator = simulation.integrator
    kept = []
    for state in integrator.states():
        if state.n in steps:
            row = dict(zip(integrator.columns, integrator.table[state.n].tolist(), strict=True))
            values = integrator.engine.to_field(state.u).copy()
            mass = simulation.system.mass
            kept.append(Solution(simulation.space, mass, values, row.get("error_l2", math.nan)))
    return kept


def final_solution(case: Case, store: Store) -> Solution:
    return solutions_at(case, store, [case.time.steps])[0]
