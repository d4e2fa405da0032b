"""Whether rounding in very fast diffusion shows in the results."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from subdiffx.fem.fast_parts import MOST_PARTS
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total
from subdiffx.solving.steppers import rates_at
from subdiffx.stepping.stepper import Stepper

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation

_VISIBLE = 1e-5  # the estimates are bounds, and about ten times what is seen
_EPSILON = np.finfo(float).eps
_STEP = 0.1  # of the time gone by: what a derivative of high order amounts to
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
        lift, comm = system.lift, system.comm
        values = np.abs(lift.factors.table).max(axis=0) @ np.abs(lift.shapes)
        level = comm.allreduce(values.max(initial=0.0), op=MPI.MAX)
        least = level * np.dot(rates_at(case, case.time.end), system.storages)
        transport = self._noise(values)[-1]
        series = simulation.series.by_column()
        times = series["t"][1:]
        if not len(times):
            return
        sizes = np.abs([series[f"flux_{name}"][1:] for name in outflow.names]).max(axis=0)
        sizes = np.maximum(sizes, least)
        if (shares := transport / sizes[-1]).max() > self._visible:
            yield (
                f"rounding may change flux_{outflow.names[shares.argmax()]}, and the amount "
                f"released there, by {_share(shares.max())}: diffusion across a cell is far faster "
                f"than the run. The mass is not affected. {_REMEDY}"
            )
        layers = self._noise(lift.at(times[0]))[:-1]
        early = np.dot(rates_at(case, _STEP * times[0]), layers) / sizes[0]
        lifts = simulation.problem.boundaries.lifts
        early *= [name in lifts and lifts[name].varies for name in outflow.names]
        if early.max() > self._visible:
            yield (
                f"rounding may change flux_{outflow.names[early.argmax()]} in the first rows by "
                f"{_share(early.max())}: by t = {times[0]:.3g} the boundary value has changed only "
                "in its last digits. Begin output.rows later."
            )

    def _noise(self, values: Floats) -> Floats:
        """What rounding in these boundary values puts into each operator's share of each flux."""
        system, shares = self._simulation.system, self._simulation.observables.outflow.shares
        terms = [shares @ np.abs(each.diagonal * values) for each in system.operators]
        return np.asarray(_EPSILON * total(system.comm, terms))


def _share(share: float) -> str:
    return f"{share:.0e} of their size" if share < 0.5 else "as much as their size"
