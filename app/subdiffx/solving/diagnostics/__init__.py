"""Checks that watch every run, and warn when its numbers cannot be trusted."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Protocol

from subdiffx.solving.diagnostics.detail import DetailCheck
from subdiffx.solving.diagnostics.equal_steps import EqualStepsCheck
from subdiffx.solving.diagnostics.mesh.check import MeshCheck
from subdiffx.solving.diagnostics.rounding import RoundingCheck
from subdiffx.stepping.stepper import Stepper

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation


class Diagnostic(Protocol):
    """All calls are collective. None is made while warnings are hushed."""

    def before(self) -> Iterable[str]:
        """The warnings that need no step."""

    def visit(self, stepper: Stepper) -> None:
        """Look at the run at its start or restart, and after each step."""

    def after(self) -> Iterable[str]:
        """The warnings about the finished run."""


DIAGNOSTICS: tuple[Callable[["Simulation"], Diagnostic], ...] = (
    EqualStepsCheck,
    MeshCheck,
    DetailCheck,
    RoundingCheck,
)
