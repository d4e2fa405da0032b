"""What a run asks of a stepper."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from subdiffx.runtime.arrays import Floats

SAME_TIME = 1e-12
"""Times that differ by less than this share are taken as equal."""


class Restart(NamedTuple):
    """All that a stepper needs to go on, in nodal values, so with either engine.

    The names of the arrays are part of the checkpoint format.
    """

    steps: int
    fields: dict[str, Floats]
    """Arrays with a column for each of this rank's unknowns."""
    shared: dict[str, Floats]
    """Arrays that are the same on all ranks."""


class Stepper(Protocol):
    """Advances the solution. A step that raises an error leaves the stepper as it was."""

    @property
    def t(self) -> float:
        """The time that has been reached."""

    @property
    def steps(self) -> int:
        """How many have been accepted."""

    @property
    def progress(self) -> tuple[int, int]:
        """The work done and that of the whole run, in the stepper's own unit."""

    def advance(self) -> None:
        """Try a step, and commit it."""

    def new_rows(self) -> Iterator[Floats]:
        """The rows of the series that fall in the latest step, or the row of t = 0."""

    def solution_at(self, t: float) -> Floats:
        """In the engine's coordinates, at any time within the latest step."""

    def statistics(self) -> dict[str, Any]:
        """Its entries in summary.json."""

    def save(self) -> Restart:
        """Good until the next step."""
