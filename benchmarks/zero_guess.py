"""`subdiffx`, but every step is one solve from a zero guess with the solver in solver.petsc.

All else is the same, so this shows what recycling and the choice of solver gain or cost.
"""

import sys

from mpi4py import MPI  # noqa: F401

from subdiffx.algebra.matrix import combine
from subdiffx.cli import main
from subdiffx.engines.engine import State, StepEquation
from subdiffx.engines.full import FullEngine
from subdiffx.stepping import integrator


class ZeroGuessEngine(FullEngine):
    _linear_solver = None

    def solve(self, equation: StepEquation, previous: State) -> State:
        system, t = self._system, equation.t
        if self._linear_solver is None:
            matrix = combine(equation.factors, system.operators)
            matrix.constrain(system.free)
            self._linear_solver = self._solver.solver_for(matrix, equation.factors)
        rhs = equation.rhs + equation.implicitness * self._load(t, previous.u)
        return self.state(t, self._linear_solver.solve(rhs * system.free, 1e-9))


integrator.FullEngine = ZeroGuessEngine
sys.exit(main())
