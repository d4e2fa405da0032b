"""Whether rounding in very fast diffusion shows in the results."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from subdiffx.fem.fast_parts import MOST_PARTS
from subdiffx.runtime.parallel import total
from subdiffx.solving.steppers import rates_at
from subdiffx.stepping.stepper import Stepper

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation

_VISIBLE = 1e-5  # the estimates are bounds, and about ten times what is seen
_REMEDY = (
    "Lower the diffusivity there, which changes nothing while that part stays well mixed, "
    "or give it larger cells."
)


class RoundingCheck:
    def __init__(self, simulation: "Simulation") -> None:
        self._simulation = simulation
        self._visible = max(_VISIBLE / 10, simulation.case.time.tolerance or _VISIBLE)

    def before(self) -> Iterator[str]:
        simulation = self._simulation
        leak = max((part.leak for part in simulation.leaky_parts), default=0.0)
        if leak > self._visible:
            names = " and ".join(dict.fromkeys(term.name for term in simulation.system.implicit))
            obstacle = f"with {names}" if names else f"in more than {MOST_PARTS} separate parts"
            yield (
                f"rounding may change the mass and the values by {_share(leak)}: diffusion across "
                f"a cell is far faster than the run, and {obstacle} that cannot be made up for. "
                f"{_REMEDY}"
            )

    def visit(self, stepper: Stepper) -> None:
        """The finished series tells all."""

    def after(self) -> Iterator[str]:
        """A flux through a fixed value is a difference of nearly equal numbers."""
        simulation = self._simulation
        system, outflow, case = simulation.system, simulation.observables.outflow, simulation.case
        if system.lift.vanishes or not outflow.has_value.any():
            return
        lift, rates = system.lift, rates_at(case, case.time.end)
        values = np.abs(lift.factors.table).max(axis=0) @ np.abs(lift.shapes)
        terms = total(system.comm, outflow.shares @ np.abs(system.stiffness.diagonal * values))
        contents = total(system.comm, [each.diagonal.sum() for each in system.capacities])
        level = system.comm.allreduce(values.max(initial=0.0), op=MPI.MAX)
        last = dict(zip(simulation.series.columns, simulation.series.rows[-1], strict=True))
        final = [abs(last[f"flux_{name}"]) for name in outflow.names]
        size = max(level * np.dot(rates, contents), *final)
        for name, noise in zip(outflow.names, np.finfo(float).eps * terms, strict=True):
            if noise > self._visible * size:
                yield (
                    f"rounding may change flux_{name}, and the amount released there, by "
                    f"{_share(noise / size)}: diffusion across a cell is far faster than the run. "
                    f"The mass is not affected. {_REMEDY}"
                )


def _share(share: float) -> str:
    return f"{share:.0e} of their size" if share < 0.5 else "as much as their size"
