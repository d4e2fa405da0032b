"""`subdiffx`, but every step is one solve from a zero guess with the solver in solver.petsc.

All else is the same, so this shows what recycling and the choice of solver gain or cost.
"""

import sys

from mpi4py import MPI  # noqa: F401

from subdiffx.algebra.matrix import combine
from subdiffx.cli import main
from subdiffx.engines.engine import State
from subdiffx.engines.full import FullEngine
from subdiffx.runtime.arrays import Floats
from subdiffx.stepping import integrator


class ZeroGuessEngine(FullEngine):
    _solver = None

    def solve(self, previous: State, leading: tuple[float, ...], known: Floats) -> State:
        n, system = previous.n + 1, self._system
        factors = self._corrector.factors(leading)
        if self._solver is None:
            matrix = combine(list(factors), system.operators)
            matrix.constrain(system.free)
            self._solver = self._corrector.solver_for(matrix, leading)
        if not system.load.vanishes:
            known += factors[-1] * system.load.at(n)
        return self.state(n, self._solver.solve(known * system.free, 1e-9))


integrator.FullEngine = ZeroGuessEngine
sys.exit(main())
