"""The full engine for steps whose matrix changes: reactions, and transfer that varies in time."""

from functools import cached_property

import numpy as np

from subdiffx.algebra.matrix import Matrix, combine
from subdiffx.algebra.solver import LinearSolver
from subdiffx.engines.corrector import Sizes
from subdiffx.engines.engine import State
from subdiffx.engines.full import FullEngine
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.runtime.parallel import total

_MOST_ITERATIONS = 40
_SHORTEST_STRIDE = 2.0**-40  # where a stiff rate has no slope yet, a full stride is far too long
_FORCING = 1e-6  # solving further is wasted while the linearisation is still off
_ADVICE = (
    "The solution may blow up near this time, or leave the range in which the reaction is "
    "defined; if neither, use more steps"
)


class NewtonEngine(FullEngine):
    """Newton's method with a line search, started from the previous step."""

    _solver: LinearSolver | None = None

    def state(self, n: int, field: Floats) -> State:
        return self._state(n, field, self._full_images(n, field))

    def solve(self, previous: State, leading: tuple[float, ...], known: Floats) -> State:
        n, system, corrector = previous.n + 1, self._system, self._corrector
        factors = corrector.factors(leading)
        known += factors[-1] * system.load.at(n)

        def attempt(u: Floats) -> tuple[Floats, Floats, Sizes]:
            images = self._full_images(n, u)
            with np.errstate(all="ignore"):
                return images, *self._residual(factors, images, known)

        u = np.where(system.free, previous.u, system.lift.at(n))
        images, residual, sizes = attempt(u)
        if not np.isfinite(sizes.residual):
            raise SolverError(f"the reaction is not finite. {_ADVICE}")
        for _ in range(_MOST_ITERATIONS):
            if not corrector.accepts(n, sizes):
                corrector.measure_rounding(self._linearise(n, factors, u), u, sizes)
            if corrector.accepts(n, sizes):
                return self._state(n, u, images)
            direction = self._direction(n, leading, residual * system.free, sizes)
            stride, before = 1.0, sizes.residual
            images, residual, sizes = attempt(u + direction)
            while not sizes.residual < before and stride > _SHORTEST_STRIDE:
                stride /= 2
                images, residual, sizes = attempt(u + stride * direction)
            if not sizes.residual < before:
                break
            u = u + stride * direction
        raise SolverError(f"Newton's method for the reaction did not converge. {_ADVICE}")

    def _full_images(self, n: int, u: Floats) -> Floats:
        """Each M u, and then K u less the terms that depend on u in other ways."""
        images = self._images(u)
        for term in self._system.implicit:
            images[-1] -= term.force(n, u)
        return images

    @cached_property
    def _jacobian(self) -> Matrix:
        stiffness = self._system.operators[-1]
        return Matrix(stiffness.mat.duplicate(), symmetric=False)

    def _linearise(self, n: int, factors: Floats, u: Floats) -> Floats:
        """Assemble the Jacobian at `u`, and return its diagonal."""
        jacobian = combine(list(factors), self._system.operators, out=self._jacobian)
        for term in self._system.implicit:
            term.add_derivative(jacobian, -factors[-1], n, u)
        jacobian.constrain(self._system.free)
        return jacobian.current_diagonal()

    def _direction(
        self, n: int, leading: tuple[float, ...], residual: Floats, sizes: Sizes
    ) -> Floats:
        if self._solver is None:
            self._solver = self._corrector.solver_for(self._jacobian, leading, changing=True)
        reduction = max(self._corrector.reduction(n, sizes), _FORCING)
        direction = self._solver.solve(residual, reduction) * self._system.free
        # Past this point a step has several solutions, and the one found has the wrong sign.
        if total(self._system.comm, direction @ residual) < 0:
            raise SolverError(f"the reaction grows faster than one step can follow. {_ADVICE}")
        return direction
