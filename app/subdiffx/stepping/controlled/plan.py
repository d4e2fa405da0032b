"""Taking the steps of one run again in another, so that their difference is smooth.

Steps that each run chooses for itself add noise of the tolerance's size, which ruins a slope.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes.collocation import Collocation
from subdiffx.stepping.controlled.collocator import Trial
from subdiffx.stepping.controlled.stepper import ControlledStepper
from subdiffx.stepping.controlled.timeline import Timeline

_MOST_STRETCH = 1.3


class PlannedStep(NamedTuple):
    end: float
    tau: float
    order: int
    starts_anew: bool
    tolerance: float
    floor: float
    """These two are the limits of its residual."""


@dataclass(eq=False)
class StepPlan:
    """The steps of a run. Where a switch moves, those on either side of it stretch."""

    timeline: Timeline
    steps: list[PlannedStep] = field(default_factory=list)

    def moved_to(self, timeline: Timeline) -> list[PlannedStep] | None:
        """The steps for another run, or None if its events are too different."""
        old, new = _stops(self.timeline), _stops(timeline)
        if len(old) != len(new):
            return None
        stretch = np.diff(new) / np.diff(old)
        if not (np.abs(np.log(stretch)) < np.log(_MOST_STRETCH)).all():
            return None
        ends, taus, stretches = self._arrays
        moved, lengths = np.interp(ends, old, new), taus * stretch[stretches]
        coarseness = _coarseness(timeline, moved, lengths)
        if coarseness > _MOST_STRETCH * _coarseness(self.timeline, ends, taus):
            return None
        return [
            PlannedStep(end, tau, *step[2:])
            for step, end, tau in zip(self.steps, moved.tolist(), lengths.tolist(), strict=True)
        ]

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats, Any]:
        """The end and length of each step, and the number of switches before it."""
        ends, taus = np.array([step[:2] for step in self.steps]).T
        # The first steps after a switch may end on it, to rounding.
        starts = np.append(0.0, ends[:-1])
        stops = _stops(self.timeline)
        return ends, taus, np.searchsorted(stops[1:-1], starts, "right")


def _stops(timeline: Timeline) -> Floats:
    return np.array([0.0, *(switch.time for switch in timeline.events.switches), timeline.end])


def _coarseness(timeline: Timeline, ends: Floats, taus: Floats) -> float:
    """The largest ratio of a step to the width of a peak that it falls on."""
    if not timeline.events.features:
        return 0.0
    times, widths = np.array([(each.time, each.width) for each in timeline.events.features]).T
    return float((taus[np.searchsorted(ends[:-1], times)] / widths).max())


class RecordingStepper(ControlledStepper):
    def __init__(self, plan: StepPlan, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._plan = plan

    def _commit(self, trial: Trial, t: float) -> None:
        step, equation = trial.step, trial.equation
        is_first = self._position.t == 0
        super()._commit(trial, t)
        if is_first:  # also of a repeat
            self._plan.steps.clear()
        limits = equation.tolerance, equation.floor
        self._plan.steps.append(PlannedStep(t, step.tau, step.order, step.count == 1, *limits))


class FollowingStepper(ControlledStepper):
    """Takes the given steps, and neither estimates nor judges their error."""

    def __init__(self, steps: list[PlannedStep], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._planned = steps

    def _anticipate(self) -> None:
        """The run that made the plan has left a basis."""

    def advance(self) -> None:
        planned, timeline, collocator = self._planned[self.steps], self._timeline, self._collocator
        if planned.starts_anew:
            self._start_anew(caution=1.0)
        start, t = self._position.start, planned.end
        step = Collocation(planned.order, planned.tau, self._ages, self._step.tau)
        safe = min(max(t, timeline.first_safe_time(start)), timeline.stop_after(start).before)
        self._commit(collocator.attempt(step, safe, planned.tolerance, planned.floor), t)
        self._rows = [
            self._row(
                time, collocator.solution.within(collocator.value, step.at(self._within(time)))
            )
            for time in timeline.rows[timeline.rows_until(self.t) : timeline.rows_until(t)]
        ]
        self.t, self._reached = t, collocator.state.u


class Planner:
    """Makes the steppers of one run. Once told to, they follow a plan or else record one."""

    def __init__(self) -> None:
        self.plan: StepPlan | None = None
        self._is_wanted = self._is_own = False

    def follow(self, plan: StepPlan | None) -> None:
        self.plan, self._is_wanted = plan, True

    def stepper(
        self, system: Any, kernels: Any, timeline: Timeline, *rest: Any
    ) -> ControlledStepper:
        """The arguments are those of a `ControlledStepper`."""
        arguments: list[Any] = [system, kernels, timeline, *rest]
        if not self._is_wanted:
            return ControlledStepper(*arguments)
        if self.plan is None or not self._is_own:  # a second engine goes on with the first's plan
            if steps := self.plan and self.plan.moved_to(timeline):
                return FollowingStepper(steps, *arguments)
            self.plan, self._is_own = StepPlan(timeline), True
        return RecordingStepper(self.plan, *arguments)
