"""What a stepper asks of an engine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from subdiffx.fem.rows import Rows
from subdiffx.runtime.arrays import Complexes, Floats


class State(NamedTuple):
    """The solution at time t and the terms of its equation, in the engine's own coordinates."""

    t: float
    u: Floats
    mass_terms: Floats
    """M_k U, with a row for each order."""
    stiffness_term: Floats
    """K U."""
    load: Floats | float
    """F(t) + R(t, U), or the number 0 if there is neither."""

    @property
    def forcing(self) -> Floats:
        """E = F + R - K U: what the time derivatives have to balance."""
        return self.load - self.stiffness_term


class StepEquation(NamedTuple):
    """sum_k leading_k M_k U - implicitness E(t, U) = rhs."""

    t: float
    leading: tuple[float, ...]
    implicitness: float
    rhs: Floats
    """The engine may overwrite it."""
    age: float
    """The time gone by, in steps of this length."""
    tolerance: float
    """Of the residual, relative to the terms of the equation."""
    floor: float = 0.0
    """A residual that is small enough in any case."""

    @property
    def factors(self) -> tuple[float, ...]:
        """Those of the system's `operators` in the matrix of this step."""
        return *self.leading, self.implicitness


class Engine(Protocol):
    """Solves steps in coordinates of its choice, which may differ for solutions and forces.

    Solving commits to nothing, so a stepper may drop the result and try another step.
    """

    def state(self, t: float, field: Floats) -> State:
        """The state with the given nodal values."""

    def anticipate(self, start: State, shifts: Complexes, tolerance: float) -> None:
        """Get ready for steps of many lengths. A row of `shifts` has each order's symbol."""

    def solve(self, equation: StepEquation, previous: State) -> State: ...

    def increment(
        self, equation: StepEquation, previous: State, guess: Floats
    ) -> tuple[Floats, State]:
        """Solve with X = U - previous.u in place of U in the mass terms. Gives X and the state."""

    def force_change(self, state: State, change: Floats) -> tuple[Floats, Floats | float]:
        """What adding `change` to U adds to the forcing E, and the load that goes with it."""

    def response(self, equation: StepEquation, state: State) -> Floats:
        """Roughly, the X with (matrix of the step, linearised at `state`) X = rhs."""

    def capacity_force(self, fields: Floats) -> Floats:
        """sum_k M_k fields[k]."""

    def to_field(self, u: Floats, /) -> Floats: ...

    def from_fields(self, fields: Floats, negligible: float = ..., /) -> Floats:
        """A `negligible` share of each may be lost."""

    def to_forces(self, forces: Floats, /) -> Floats: ...

    def from_forces(self, forces: Floats, /) -> Floats: ...

    def norm(self, u: Floats, mass_terms: Floats | None = None) -> float:
        """The L2 norm. The state's `mass_terms` may spare a product."""

    def norms(self, fields: Floats) -> Floats:
        """About the L2 norm of each row."""

    def force_norms(self, forces: Floats) -> Floats:
        """Each row in the norm of the residual test."""

    def measurer(self, blocks: Sequence[Rows]) -> Callable[[Floats], Floats]:
        """A function that gives each block of rows times a field."""
