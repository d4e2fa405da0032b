"""The test by which every engine accepts the solution of a step."""

import math
from typing import NamedTuple

import numpy as np

from subdiffx.engines.engine import StepEquation
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total

_ROUNDING = 32 * np.finfo(float).eps
_UNDERFLOW = 1e-145  # norms are taken through squares
# Solving only as far as the test asks would leave the next step failing it again.
_MARGIN = 0.02
_GROWTH = 4.0  # of the solution, after which its rounding is measured anew


class Norms(NamedTuple):
    """Of the terms of a step, over the free rows, scaled to compare with L2 norms of sources."""

    residual: float
    inertia: float
    """Of sum_k leading_k M_k U."""
    transport: float
    """Of implicitness times K U."""


class ResidualTest:
    """residual <= tolerance min(inertia, inertia / age^alpha + transport).

    A residual acts on the solution as a source would. Over n steps it adds up to n^alpha
    times its effect on one step, unless diffusion carries it off; the test allows for that,
    and for the rounding in K U, which grows like 1 / h^2.
    """

    def __init__(self, system: System, alpha: float) -> None:
        self._system = system
        self._rounding: dict[tuple[float, ...], tuple[float, float]] = {}
        self.alpha = alpha

    def allowed(self, equation: StepEquation, norms: Norms) -> float:
        lasting = norms.inertia * math.pow(equation.age, -self.alpha)
        scale = min(norms.inertia, lasting + norms.transport)
        # It falls with the inertia, but need not rise with it: that may have been next to nothing.
        rounding, then = self._rounding.get(equation.leading, (0.0, 1.0))
        rounding *= min(norms.inertia / then, _GROWTH)
        return max(equation.tolerance * scale, rounding, equation.floor, _UNDERFLOW)

    def accepts(self, equation: StepEquation, norms: Norms) -> bool:
        if not math.isfinite(sum(norms)):
            raise SolverError(
                "the solution is no longer finite: it grows without bound, "
                "or the data are too large for double precision"
            )
        return norms.residual <= self.allowed(equation, norms)

    def measure_rounding(self, equation: StepEquation, terms: Floats, norms: Norms) -> None:
        """Find the residual that rounding alone leaves, from the diagonal `terms` of a step."""
        if norms.inertia > 0:
            terms = self._system.force_scale * terms
            norm = math.sqrt(total(self._system.comm, terms @ terms))
            self._rounding = {equation.leading: (float(_ROUNDING * norm), norms.inertia)}

    def rounding_in(self, terms: Floats) -> float:
        terms = self._system.force_scale * terms
        return float(_ROUNDING * math.sqrt(total(self._system.comm, terms @ terms)))

    def reduction(self, equation: StepEquation, norms: Norms) -> float:
        """How far a linear solve should bring this residual down."""
        if norms.inertia == 0 and equation.floor == 0:
            return _MARGIN * equation.tolerance
        return max(_MARGIN * self.allowed(equation, norms) / norms.residual, 1e-14)
