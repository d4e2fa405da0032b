"""Whether equal steps can follow the solution."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from subdiffx.stepping.ringing import ringing_at_end
from subdiffx.stepping.stepper import Stepper

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation

_VISIBLE_RINGING = 1e-4


class EqualStepsCheck:
    def __init__(self, simulation: "Simulation") -> None:
        self._simulation = simulation

    def before(self) -> Iterator[str]:
        simulation = self._simulation
        case = simulation.case
        if simulation.rule is None:
            return
        ringing = ringing_at_end(simulation.system, simulation.problem.initial, simulation.rule)
        if ringing > _VISIBLE_RINGING:
            yield (
                f"{case.time.scheme} will ring: at alpha = {max(case.orders):g} it damps rough "
                f"data slowly, and after {case.time.steps} steps about {100 * ringing:.2g}% of "
                'them still change sign with each step. Use time.scheme = "bdf2", or more steps.'
            )

    def visit(self, stepper: Stepper) -> None:
        pass

    def after(self) -> Iterator[str]:
        return iter(())
