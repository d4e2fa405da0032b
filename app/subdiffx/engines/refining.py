"""The full engine for a body whose parts differ in stiffness by many orders."""

import numpy as np

from subdiffx.engines.engine import StepEquation
from subdiffx.engines.full import FullEngine
from subdiffx.runtime.arrays import Floats

_REDUCTION = 1e-12


class RefiningEngine(FullEngine):
    """Solves each step with its own matrix, and refines that.

    In a basis, the fast part's share of each vector would round the slow part's away. So it would
    in the norm of the residual, which is why there are two solves whatever that says.
    """

    def _solve_linear(self, equation: StepEquation, lift: Floats | None) -> tuple[Floats, Floats]:
        factors, rhs = np.array(equation.factors), equation.rhs
        x = np.zeros(len(rhs)) if lift is None else lift
        for _ in range(2):
            residual = rhs - factors @ self._images(x)
            x = x + self._solver.solve(equation.factors, residual, _REDUCTION)
        images = self._images(x)
        residual, norms = self._residual(factors, images, rhs)
        if not self._solver.passes(equation, x, norms):
            raise self._stalled(equation, norms)
        return x, images
