"""How strongly an error in each cell shows in a column."""

import math
from typing import Any

import numpy as np

from subdiffx.accuracy.surplus import Surplus
from subdiffx.algebra.matrix import combine
from subdiffx.algebra.solver import LinearSolver
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.solving.simulation import Simulation
from subdiffx.solving.steppers import rates_at

_SAME_SHIFT = 5.0  # the factor in t^alpha over which one matrix serves
_REDUCTION = 1e-8


class Influence:
    """The surplus of the adjoint z of a column j . U:  (sum_k t^-alpha_k M_k + K)^T z = j.

    The column's error is about the energy product of the surpluses of u and z, as in the dual
    weighted residual method (R. Becker and R. Rannacher, Acta Numerica 10, 2001). The Laplace
    transform at s = 1 / t stands for the history up to t. Times must not fall from call to call.
    """

    def __init__(self, simulation: Simulation, surplus: Surplus) -> None:
        self._simulation, self._surplus = simulation, surplus
        self._t, self._rates = 0.0, np.empty(0)
        self._solver: LinearSolver | None = None
        self._known: dict[str, Floats] = {}

    def energies(self, column: str, t: float, field: Floats) -> Floats:
        rates = np.array(rates_at(self._simulation.case, t))
        if self._solver is None or (self._rates / rates).max() > _SAME_SHIFT:
            self.close()
            self._t, self._rates = t, rates
            self._solver = self._make_solver()
        if column not in self._known:
            functional, held = self._functional(column, field)
            try:
                adjoint = self._solver.solve(functional * self._simulation.system.free, _REDUCTION)
            except SolverError:  # the solution's own surplus then decides alone
                adjoint = np.zeros(len(field))
            self._known[column] = self._surplus.energies(adjoint + held, self._t)
        return self._known[column]

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
        self._solver, self._known = None, {}

    def _make_solver(self) -> LinearSolver:
        system = self._simulation.system
        matrix = combine([*self._rates, 1.0], system.operators)
        if not matrix.symmetric:
            matrix.mat.transpose()
        matrix.constrain(system.free)
        return LinearSolver(matrix, system.traits(symmetric=matrix.symmetric, stiffness=math.inf))

    def _functional(self, column: str, field: Floats) -> tuple[Floats, Floats | float]:
        """j, and the values of z where those of u are held."""
        observables = self._simulation.observables
        if column in observables.names:
            chosen = np.array(observables.names) == column
            return _combination(observables.functionals, 1.0 * chosen), 0.0
        outflow = observables.outflow
        if (boundary := column.partition("_")[2]) in outflow.names and column != "l2_norm":
            chosen = 1.0 * (np.array(outflow.names) == boundary)
            factors = np.outer([1.0, *-self._rates], chosen).ravel()
            return _combination(outflow.rows, factors), _combination(outflow.shares, chosen)
        return self._simulation.system.mass.times(field), 0.0


def _combination(rows: Any, factors: Floats) -> Floats:
    return np.asarray(rows.T @ factors)
