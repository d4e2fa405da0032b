"""Whether equal steps can follow the data and the solution."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from subdiffx.case.events import TooManyEventsError
from subdiffx.schemes import Rule
from subdiffx.solving.diagnostics.row_errors import RowErrors
from subdiffx.solving.diagnostics.unseen_data import close_switches, unseen_data
from subdiffx.solving.events import bounding_box, case_events, data_formulas
from subdiffx.stepping.ringing import ringing_at_end
from subdiffx.stepping.series import Series
from subdiffx.stepping.stepper import Stepper
from subdiffx.stepping.uniform import UniformStepper

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation

_VISIBLE_RINGING = 1e-4
_RINGING, _FAR_OFF, _JOLTED, _TRUSTED = 0.01, 0.25, 0.05, 0.01  # shares of a number's scale
_REMEDY = "Leave out time.steps (and time.scheme) to have the steps chosen to a tolerance."


class EqualStepsCheck:
    def __init__(self, simulation: "Simulation") -> None:
        self._simulation = simulation
        self._jumps: list[float] = []
        self._data_missed = self._will_ring = False
        self._every_step: Series | None = None

    def before(self) -> Iterator[str]:
        simulation = self._simulation
        case, rule = simulation.case, simulation.rule
        if rule is None:
            return
        for cause in self._unseen(rule):
            self._data_missed = True
            yield (
                f"{cause}. Equal steps of {rule.time(1):.4g} read the data only at their ends, so "
                f"the results from then on may be far off. {_REMEDY}"
            )
        ringing = ringing_at_end(simulation.system, simulation.problem.initial, rule)
        if ringing > _VISIBLE_RINGING:
            self._will_ring = True
            yield (
                f"{case.time.scheme} will ring: at alpha = {max(case.orders):g} it damps rough "
                f"data slowly, and after {case.time.steps} steps about {100 * ringing:.2g}% of "
                'them still change sign with each step. Use time.scheme = "bdf2", or more steps.'
            )

    def _unseen(self, rule: Rule) -> Iterator[str]:
        case, space = self._simulation.case, self._simulation.space
        formulas = data_formulas(case)
        if not any("t" in formula.variables for formula in formulas.values()):
            return
        try:
            events = case_events(case, self._simulation.problem)
        except TooManyEventsError as error:
            yield str(error).partition(";")[0]
            return
        self._jumps = [switch.time for switch in events.switches if switch.jump]
        box = bounding_box(space.comm, space.mesh.geometry.x)
        causes = list(unseen_data(formulas, events, rule.times(), box))
        yield from causes or close_switches(case.time.switches, rule.times())

    def visit(self, stepper: Stepper) -> None:
        """Keep the row of each step, where the series will not."""
        if self._simulation.case.output.rows is None or not isinstance(stepper, UniformStepper):
            return
        if self._every_step is None or stepper.steps == 0:
            self._every_step = Series(self._simulation.observables.columns)
        self._every_step.append(stepper.row)

    def after(self) -> Iterator[str]:
        simulation = self._simulation
        case, rule = simulation.case, simulation.rule
        if rule is None or self._data_missed or simulation.series.size < 2:
            return
        errors = RowErrors(simulation, rule, self._every_step or simulation.series)
        if rule.theta and (ringing := errors.of_ringing()).worst > _RINGING:
            if not self._will_ring:
                yield (
                    f"{case.time.scheme} rings: at alpha = {max(case.orders):g} it damps sudden "
                    f"changes slowly, and {ringing.column} alternates from step to step by up to "
                    f'{ringing.size:.2g}. {ringing.trust(_TRUSTED)} Use time.scheme = "bdf2", or '
                    "leave out time.steps to have the steps chosen to a tolerance."
                )
        elif (start := errors.of_start()).worst > _FAR_OFF:
            yield (
                f"The first rows are far off: {start.column} by about {start.size:.2g} at "
                f"t = {start.t:.4g}, where it reads {start.value:.3g}. The solution changes too "
                f"fast at first for equal steps of {rule.time(1):.4g}. {start.trust(_TRUSTED)} "
                f"{_REMEDY}"
            )
        if self._jumps and (jolt := errors.of_jumps(self._jumps)).worst > _JOLTED:
            jump = self._jumps[max(int(np.searchsorted(self._jumps, jolt.t, "right")) - 1, 0)]
            yield (
                f"The data jump at t = {jump:.6g}, which equal steps place only to within half a "
                f"step, so {jolt.column} may be off by {jolt.size:.2g} at t = {jolt.t:.4g}, where "
                f"it reads {jolt.value:.3g}. {jolt.trust(_TRUSTED)} {_REMEDY}"
            )
