"""Solutions as vectors of one space, and the L2 distances between them."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Case
from subdiffx.fem.space import Space
from subdiffx.runtime.arrays import Floats
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.simulation import Simulation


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


def solutions_at(case: Case, cache: SolveCache, steps: Collection[int]) -> list[Solution]:
    """Solve a case, and keep the solution after each of `steps`."""
    simulation = Simulation(case, cache)
    return [_latest(simulation) for stepper in simulation.march() if stepper.steps in steps]


def final_solution(case: Case, cache: SolveCache) -> Solution:
    simulation = Simulation(case, cache)
    simulation.finish()
    return _latest(simulation)


def _latest(simulation: Simulation) -> Solution:
    series = simulation.series
    error = dict(zip(series.columns, series.rows[-1].tolist(), strict=True)).get(
        "error_l2", math.nan
    )
    space = simulation.problem.assembler.space  # with the unknowns of its baths
    return Solution(space, simulation.system.mass, simulation.field().copy(), error)
