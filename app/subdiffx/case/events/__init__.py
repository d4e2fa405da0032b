"""Events in time: where the data switches, and the pulses and peaks that a step could miss."""

from subdiffx.case.events.search import Events, Feature, Switch, find_events
from subdiffx.case.events.signal import TooManyEventsError

__all__ = ["Events", "Feature", "Switch", "TooManyEventsError", "find_events"]
