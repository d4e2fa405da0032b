"""Equal steps, by any of the schemes. Each solves the `Balance` of X_k = M_k U."""

from collections.abc import Iterator

import numpy as np

from subdiffx.engines.engine import Engine, State, StepEquation
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.schemes import Rule, StepWeights
from subdiffx.stepping.balance import Balance
from subdiffx.stepping.fluxes import BoundaryFluxes
from subdiffx.stepping.observer import Observer
from subdiffx.stepping.stepper import SAME_TIME, Restart

_NONE = np.empty(0)


class UniformStepper:
    """A `Stepper` that is linear between its steps, which keeps second order."""

    def __init__(
        self,
        rule: Rule,
        engine: Engine,
        observer: Observer,
        initial: Floats,
        restart: Restart | None,
        *,
        exact: bool,
    ) -> None:
        self._rule, self._engine, self._observer = rule, engine, observer
        self.steps = 0
        self._state = state = engine.state(0.0, initial)
        self._balance = Balance(rule, state.mass_terms, state.forcing, exact=exact)
        self._reading = observer.read(state)
        self._fluxes = None
        if observer.observables.outflow.names:
            self._fluxes = BoundaryFluxes(rule, observer.observables, self._reading, exact=exact)
        if restart is not None:
            self._restore(restart)
        self._previous = self._state.u

    @property
    def t(self) -> float:
        return self._state.t

    @property
    def progress(self) -> tuple[int, int]:
        return self.steps, self._rule.steps

    def advance(self) -> None:
        n = self.steps + 1
        t, weights = self._rule.time(n), self._rule.weights(n)
        try:
            state = self._attempt(n, t, weights)
        except SolverError as error:
            raise SolverError(f"step {n} (t = {t:.6g}): {error}") from error
        self._reading = self._observer.read(state)
        self._balance.commit(state.mass_terms, state.forcing)
        if self._fluxes:
            self._fluxes.advance(n, t, weights, self._reading)
        self.steps, self._previous, self._state = n, self._state.u, state

    def _attempt(self, n: int, t: float, weights: StepWeights) -> State:
        rhs = self._balance.rhs(weights)
        equation = StepEquation(t, weights.leading, 1 - weights.theta, rhs, age=n)
        return self._engine.solve(equation, self._state)

    def new_rows(self) -> Iterator[Floats]:
        state, reading, fluxes = self._state, self._reading, self._fluxes
        flux, released = (fluxes.flux, fluxes.released) if fluxes else (_NONE, _NONE)
        yield self._observer.row(state.t, state.u, reading.norm, reading.values, flux, released)

    def solution_at(self, t: float) -> Floats:
        u = self._state.u
        if self.t - t <= SAME_TIME * self.t:
            return u
        return u + (self.t - t) / self._rule.time(1) * (self._previous - u)

    def save(self) -> Restart:
        rows, ratios = self._balance.save("")
        fields = {name: self._engine.to_forces(each) for name, each in rows.items()}
        shared = ratios | (self._fluxes.save() if self._fluxes else {})
        return Restart(
            self.steps, {"u": self._engine.to_field(self._state.u)[None]} | fields, shared
        )

    def _restore(self, restart: Restart) -> None:
        engine, balance, n = self._engine, self._balance, restart.steps
        self.steps, self._state = n, engine.state(self._rule.time(n), restart.fields["u"][0])
        balance.contents, balance.forcing = self._state.mass_terms, self._state.forcing
        rows = {
            name: engine.from_forces(each) for name, each in restart.fields.items() if name != "u"
        }
        balance.restore(n, rows | restart.shared, "")
        if self._fluxes:
            self._fluxes.restore(n, restart.shared)
