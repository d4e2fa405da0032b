"""The times that matter to a run: its outputs, and the events in its data."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

from subdiffx.case.events import Events, Switch
from subdiffx.stepping.stepper import SAME_TIME

ONSET_SHARES = (1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6)


@dataclass(frozen=True)
class Timeline:
    end: float
    rows: list[float]
    """The times of the series after t = 0."""
    snapshots: list[float]
    events: Events
    onsets: list[float]
    """If u starts from zero, when the data first reach each of the `ONSET_SHARES` of their peak."""

    @property
    def dormant_until(self) -> float:
        """Up to here u is zero but for the far tail of data that are still to come."""
        return self.onsets[0]

    @property
    def faint_until(self) -> float:
        """Up to here it is too small beside those data for its rows to be judged."""
        return self.onsets[-1]

    def faintness(self, t: float) -> float:
        """How much the data have yet to grow until then, at least. Their tail may be rounding."""
        return 10.0 ** max(len(self.onsets) - bisect_right(self.onsets, t) - 2, 0)

    def stop_after(self, t: float) -> Switch:
        """The next switch, or the end."""
        return self._stops[min(bisect_right(self._stop_times, t), len(self._stops) - 1)]

    def first_safe_time(self, t: float) -> float:
        """Where the data are read for the first steps after a start at t."""
        index = bisect_right(self._stop_times, t) - 1
        return max(t, self._stops[index].after) if index >= 0 else t

    def output_after(self, t: float) -> float:
        """The next time at which the solution is read, or at which its data switch."""
        index = min(bisect_right(self._outputs, t * (1 + SAME_TIME)), len(self._outputs) - 1)
        return min(self._outputs[index], self.stop_after(t).time)

    def stretch_before(self, t: float) -> float:
        """How long the data kept the form that they had until the latest switch."""
        index, times = bisect_right(self._stop_times, t) - 1, self._stop_times
        return times[index] - (times[index - 1] if index else 0.0) if index >= 0 else math.inf

    def rows_until(self, t: float) -> int:
        return bisect_right(self.rows, t * (1 + SAME_TIME))

    @cached_property
    def _stops(self) -> list[Switch]:
        return [*self.events.switches, Switch(self.end, self.events.before_end, self.end, False)]

    @cached_property
    def _stop_times(self) -> list[float]:
        return [stop.time for stop in self._stops]

    @cached_property
    def _outputs(self) -> list[float]:
        return sorted({*self.rows, *self.snapshots, self.end})
