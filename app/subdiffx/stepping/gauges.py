"""Reads the observables off an engine's states."""

import math

import numpy as np

from subdiffx.engines.engine import Engine, State
from subdiffx.fem.exact import GeneralSolution, SeparableSolution
from subdiffx.fem.observables import Observables
from subdiffx.runtime.arrays import Floats


def column_names(observables: Observables, *, released: bool) -> tuple[str, ...]:
    mass, *others = observables.names
    kinds = ("flux", "released") if released else ("flux",)
    outflows = [f"{kind}_{name}" for kind in kinds for name in observables.boundaries]
    error = ["error_l2"] if observables.exact else []
    return ("t", mass, "l2_norm", *others, *outflows, *error)


class Gauges:
    def __init__(self, observables: Observables, engine: Engine) -> None:
        self._observables = observables
        self._engine = engine
        self._measure = engine.measurer(observables.rows)
        self._count = 1 + len(observables.names)
        if isinstance(observables.exact, SeparableSolution):
            self._projections = engine.from_fields(observables.exact.projections)

    def read(self, state: State, row: Floats) -> tuple[Floats, Floats] | None:
        """Fill in `row` but for time and outflow, and give what passes and what is held."""
        observables, engine = self._observables, self._engine
        values = self._measure(state)
        row[1 : 1 + self._count] = values[: self._count]
        row[1], row[2] = values[1], values[0]
        if observables.exact:
            row[-1] = self._error(state, observables.exact)
        if not observables.boundaries:
            return None
        passing = engine.tally(state.drive) + values[self._count :] - observables.supplied[state.n]
        for index, exchange in observables.exchanges.items():
            passing[index] -= exchange(state.n, engine.to_field(state.u))
        return passing, np.array([engine.tally(stored) for stored in state.stored])

    def _error(self, state: State, exact: SeparableSolution | GeneralSolution) -> float:
        if isinstance(exact, GeneralSolution):
            return exact.distance(state.n, self._engine.to_field(state.u))
        near = self._engine.norm(state.u - exact.amplitudes[state.n] @ self._projections)
        return math.hypot(near, exact.gaps[state.n])
