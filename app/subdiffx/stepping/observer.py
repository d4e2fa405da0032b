"""Reads the observables off an engine's states."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.engines.engine import Engine, State
from subdiffx.fem.exact import GeneralSolution, SeparableSolution
from subdiffx.fem.observables import Observables
from subdiffx.runtime.arrays import Floats


class Reading(NamedTuple):
    """What a state alone tells. The stepper adds what takes a derivative, for each boundary:

    flux = outflow - sum_k D^alpha_k layer_k,    D^alpha released = flux.
    """

    norm: float
    values: Floats
    """Of the observables' `functionals`."""
    outflow: Floats
    """All that leaves, before the layer takes its part."""
    layer: Floats
    """For each order, the boundary's share of M_k U in the constrained rows."""


class Observer:
    def __init__(self, observables: Observables, engine: Engine) -> None:
        self.observables = observables
        self._engine = engine
        self._measure = engine.measurer((observables.functionals, observables.outflow.rows))
        self._values = len(observables.names)
        if isinstance(observables.exact, SeparableSolution):
            self._projections = engine.from_fields(observables.exact.projections)

    def read(self, state: State) -> Reading:
        values, outflow, layer = self.linear_parts(state.u)
        if len(outflow):
            outflow = outflow + self.observables.outflow.of_loads(state.t, state.u, state.load)
        return Reading(self._engine.norm(state.u, state.mass_terms), values, outflow, layer)

    def linear_parts(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """What is linear in U of the values, the outflow and the layer."""
        measured = self._measure(u)
        by_boundary = measured[self._values :].reshape(len(self.observables.layer_jumps) + 1, -1)
        return measured[: self._values], by_boundary[0], by_boundary[1:]

    def outflow(self, state: State) -> Floats:
        return self.read(state).outflow if self.observables.outflow.names else np.empty(0)

    def outflow_change(
        self, state: State, first: Floats, second: Floats, load: Floats | float
    ) -> Floats:
        """About what two changes of U add to the outflow, given the `load` after the first."""
        outflow = self.observables.outflow
        if not outflow.names:
            return np.empty(0)
        change = self.linear_parts(first + second)[1]
        if load is not state.load:
            change = change + outflow.of_loads(state.t, state.u + first, load)
            change -= outflow.of_loads(state.t, state.u, state.load)
        return change

    def row(
        self, t: float, u: Floats, norm: float, values: Floats, flux: Floats, released: Floats
    ) -> Floats:
        """A row of the series, from its named parts."""
        observables = self.observables
        parts: list[ArrayLike] = [(t, values[0], norm), values[1:], flux]
        if observables.has_released:
            parts.append(released)
        if observables.exact:
            parts.append((self._error(t, u, observables.exact),))
        row: Floats = np.concatenate(parts)
        if t == 0:
            for name, value in observables.first_row.items():
                row[observables.columns.index(name)] = value
        return row

    def _error(self, t: float, u: Floats, exact: SeparableSolution | GeneralSolution) -> float:
        if isinstance(exact, GeneralSolution):
            return exact.distance(t, self._engine.to_field(u))
        factors = exact.factors.at(t)
        near = self._engine.norm(u - factors @ self._projections)
        return math.sqrt(near**2 + max(float(factors @ exact.gaps @ factors), 0.0))
