"""Whether the integrals could follow the data within the cells."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from subdiffx.stepping.stepper import Stepper

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation


class DetailCheck:
    def __init__(self, simulation: "Simulation") -> None:
        self._problem, self._comm = simulation.problem, simulation.comm
        self._told: set[str] = set()

    def before(self) -> Iterator[str]:
        problem = self._problem
        own = problem.assembler.subcells.unfinished | problem.boundaries.unfinished
        for key in sorted(set().union(*self._comm.allgather(own)) - self._told):
            self._told.add(key)
            yield (
                f"{key} has more detail within the cells than its integral can follow, so its "
                "amount, and with it every column, may be off. Use finer cells, or smooth it."
            )

    def visit(self, stepper: Stepper) -> None:
        pass

    def after(self) -> Iterator[str]:
        """Data that move are integrated during the run."""
        return self.before()
