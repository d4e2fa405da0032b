"""The test by which every engine accepts the solution of a step."""

import math
from typing import NamedTuple

import numpy as np

from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total

_ROUNDING = 32 * np.finfo(float).eps
_UNDERFLOW = 1e-145  # norms are taken through squares
# Solving only as far as the test asks would leave the next step failing it again.
_MARGIN = 0.02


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

    def __init__(self, system: System, alpha: float, tolerance: float) -> None:
        self._system = system
        self._rounding = 0.0
        self.alpha = alpha
        self.tolerance = tolerance

    def allowed(self, age: float, norms: Norms) -> float:
        scale = min(norms.inertia, norms.inertia * math.pow(age, -self.alpha) + norms.transport)
        return max(self.tolerance * scale, self._rounding * norms.inertia, _UNDERFLOW)

    def accepts(self, age: float, norms: Norms) -> bool:
        if not math.isfinite(sum(norms)):
            raise SolverError(
                "the solution is no longer finite: it grows without bound, "
                "or the data are too large for double precision"
            )
        return norms.residual <= self.allowed(age, norms)

    def measure_rounding(self, diagonal: Floats, field: Floats, norms: Norms) -> None:
        """Find the residual that rounding alone leaves, for fields like this one."""
        terms = self._system.force_scale * diagonal * field
        if norms.inertia > 0:
            norm = math.sqrt(total(self._system.comm, terms @ terms))
            self._rounding = float(_ROUNDING * norm / norms.inertia)

    def reduction(self, age: float, norms: Norms) -> float:
        """How far a linear solve should bring this residual down."""
        if norms.inertia == 0:
            return _MARGIN * self.tolerance
        return max(_MARGIN * self.allowed(age, norms) / norms.residual, 1e-14)
