"""Stops a run whose steps stay tiny, which would otherwise seem to hang."""

import numpy as np

from subdiffx.runtime.errors import SolverError
from subdiffx.stepping.controlled.timeline import Timeline

_WINDOW = 400  # steps
_STRUGGLING = 0.25  # rejections for each step, where a smooth solution has 0.03
_HOPELESS = 1e6  # steps to the next row at this pace


class Headway:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._steps, self._mark = 0, (0.0, 0)

    def check(self, t: float, rejected: int) -> None:
        """Call this before each step, with the time reached and all rejections so far."""
        self._steps += 1
        if self._steps % _WINDOW != 1:
            return
        (then, earlier), self._mark = self._mark, (t, rejected)
        timeline, pace = self._timeline, (t - then) / _WINDOW
        if self._steps == 1 or pace < 0 or rejected - earlier < _STRUGGLING * _WINDOW:
            return
        events = timeline.events
        # The rows of a table, and switches, make for many short steps of their own.
        passed = np.diff(np.searchsorted(events.knots, [then, t]))[0]
        passed += sum(then < switch.time <= t for switch in events.switches)
        if (
            passed <= 2
            and [*timeline.rows, timeline.end][timeline.rows_until(t)] - t > _HOPELESS * pace
        ):
            raise SolverError(
                f"at t = {t:.9g} the steps stay as short as {pace:.1g}, and keep failing. The data "
                "may be infinite or noisy here, or a term in u may jump, as (u > 0) does where u "
                "reaches 0. Make it smooth, or raise time.tolerance."
            )
