"""Equal steps, by any of the schemes. Each solves the `Balance` of X_k = M_k U."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

import numpy as np

from subdiffx.engines.engine import Engine, State, StepEquation
from subdiffx.engines.newton import StepFailedError
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.schemes import Rule, StepWeights
from subdiffx.stepping.balance import Balance
from subdiffx.stepping.fluxes import BoundaryFluxes
from subdiffx.stepping.observer import Observer
from subdiffx.stepping.stepper import SAME_TIME, Restart

_NONE = np.empty(0)
_ADVICE = ". If the step is to blame, use more steps, or leave out time.steps to have them chosen"
_OVERSHOOT = (
    "the step is too long for a nonlinear term this fast, such as a strong sink: the part that "
    "the scheme takes from earlier times overshoots. Leave out time.steps to have them chosen, "
    'or use time.scheme = "bdf1"'
)


class UniformStepper:
    """A `Stepper` that is linear between its steps, which keeps second order."""

    def __init__(
        self,
        rule: Rule,
        initial: Floats,
        engine: Engine,
        observer: Observer,
        restart: Restart | None,
        *,
        tolerance: float,
        exact: bool,
        rows: list[float] | None,
    ) -> None:
        self._rule, self._engine, self._observer = rule, engine, observer
        self._tolerance, self._row_times = tolerance, rows
        self.steps = 0
        self._state = state = engine.state(0.0, initial)
        self._balance = Balance(rule, state.mass_terms, state.forcing, exact=exact)
        self._reading = observer.read(state)
        self._fluxes = None
        if observer.observables.outflow.names:
            self._fluxes = BoundaryFluxes(rule, observer.observables, self._reading, exact=exact)
        self.row = self._read_row()
        if restart is not None:
            self._restore(restart)
        self._previous, self._previous_row = self._state.u, self.row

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
            cause = str(error)
            if isinstance(error, StepFailedError):
                cause = _OVERSHOOT if self._overshoots(n, t, weights) else cause + _ADVICE
            raise SolverError(f"step {n} (t = {t:.6g}): {cause}") from error
        self._reading = self._observer.read(state)
        self._balance.commit(state.mass_terms, state.forcing)
        if self._fluxes:
            self._fluxes.advance(n, t, weights, self._reading)
        self.steps, self._previous, self._state = n, self._state.u, state
        self._previous_row, self.row = self.row, self._read_row()

    def _attempt(self, n: int, t: float, weights: StepWeights) -> State:
        rhs = self._balance.rhs(weights)
        equation = StepEquation(t, weights.leading, 1 - weights.theta, rhs, n, self._tolerance)
        return self._engine.solve(equation, self._state)

    def _overshoots(self, n: int, t: float, weights: StepWeights) -> bool:
        """Whether a step that failed has a solution once nothing in it is explicit."""
        try:
            self._attempt(n, t, weights._replace(theta=0.0, correction=0.0))
        except SolverError:
            return False
        return True

    def statistics(self) -> dict[str, Any]:
        return {"steps_accepted": self.steps, "steps_rejected": 0}

    def new_rows(self) -> Iterator[Floats]:
        times = self._row_times
        if times is None or self.steps == 0:
            yield self.row
            return
        first, last = (
            bisect_right(times, self._rule.time(n) * (1 + SAME_TIME))
            for n in (self.steps - 1, self.steps)
        )
        for t in times[first:last]:
            yield np.append(t, self._between(t, self._previous_row, self.row)[1:])

    def _read_row(self) -> Floats:
        state, reading, fluxes = self._state, self._reading, self._fluxes
        flux, released = (fluxes.flux, fluxes.released) if fluxes else (_NONE, _NONE)
        return self._observer.row(state.t, state.u, reading.norm, reading.values, flux, released)

    def solution_at(self, t: float) -> Floats:
        return self._between(t, self._previous, self._state.u)

    def _between(self, t: float, previous: Floats, latest: Floats) -> Floats:
        if self.t - t <= SAME_TIME * self.t:
            return latest
        return latest + (self.t - t) / self._rule.time(1) * (previous - latest)

    def save(self) -> Restart:
        rows, ratios = self._balance.save("")
        fields = {name: self._engine.to_forces(each) for name, each in rows.items()}
        shared = {"row": self.row} | ratios | (self._fluxes.save() if self._fluxes else {})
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
        self.row = restart.shared.get("row", self.row)  # format 1 has no rows between steps
        if self._fluxes:
            self._fluxes.restore(n, restart.shared)
