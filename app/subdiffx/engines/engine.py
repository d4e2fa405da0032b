"""What the time loop asks of an engine."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from subdiffx.fem.system import Rows
from subdiffx.runtime.arrays import Floats


class State(NamedTuple):
    """The solution at step n, in the engine's own coordinates."""

    n: int
    u: Floats
    stored: Floats
    """M u, with one row for each order's mass matrix."""
    drive: Floats
    """F - K u + reaction(u): what the derivatives have to balance."""


class Engine(Protocol):
    """Solves the steps, in coordinates of its choice.

    Solutions and forces (such as loads and M u) may have different coordinates.
    """

    def state(self, n: int, field: Floats) -> State:
        """The state with the given nodal values."""

    def solve(self, previous: State, leading: tuple[float, ...], known: Floats) -> State:
        """The next state, for which `leading @ stored - (1 - theta) drive = known`."""

    def to_field(self, u: Floats) -> Floats: ...

    def from_fields(self, fields: Floats) -> Floats: ...

    def to_forces(self, forces: Floats) -> Floats: ...

    def from_forces(self, forces: Floats) -> Floats: ...

    def norm(self, u: Floats) -> float:
        """The L2 norm."""

    def measurer(self, rows: Rows) -> Callable[[State], Floats]:
        """A function that gives the L2 norm of a state, and then `rows @ field`."""

    def tally(self, force: Floats) -> Floats:
        """The system's tallies of a force."""
