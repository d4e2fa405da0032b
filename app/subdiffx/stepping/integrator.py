"""One run of the time loop: its engine, its histories and its series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subdiffx.algebra.span import SpanFullError
from subdiffx.engines.basis import Basis
from subdiffx.engines.corrector import Corrector
from subdiffx.engines.engine import Engine, State
from subdiffx.engines.full import FullEngine
from subdiffx.engines.newton import NewtonEngine
from subdiffx.engines.reduced import ReducedEngine, ReductionError
from subdiffx.fem.observables import Observables
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import note
from subdiffx.schemes import Rule
from subdiffx.stepping.gauges import Gauges, column_names
from subdiffx.stepping.history import History, Past
from subdiffx.stepping.loop import march
from subdiffx.stepping.outflow import Outflow


@dataclass(frozen=True)
class Memory:
    """All that a run needs to go on from step n, in nodal values, so for either engine."""

    n: int
    field: Floats
    pasts: list[Past]
    outflow: tuple[Floats, list[Past]] | None


class Integrator:
    """Runs the reduced engine when given a `basis`, until that is full, and else the full one."""

    engine: Engine
    state: State

    def __init__(
        self,
        system: System,
        initial: Floats,
        observables: Observables,
        rule: Rule,
        corrector: Corrector,
        *,
        basis: Basis | None,
        exact_history: bool,
    ) -> None:
        self._system = system
        self._initial = initial
        self._observables = observables
        self._rule = rule
        self._corrector = corrector
        self._exact_history = exact_history
        self._outflow: Outflow | None = None
        self.basis = basis
        self.columns = column_names(observables, released=len(rule.derivatives) == 1)
        self.table = np.full((rule.steps + 1, len(self.columns)), np.nan)
        self.table[:, 0] = rule.times()

    def states(self, memory: Memory | None = None) -> Iterator[State]:
        """Yield the state at the start, or that of `memory`, and then each later one."""
        try:
            self._start(memory)
        except SpanFullError as error:
            self._give_up_basis(f"{error} at the start")
            self._start(memory)
        del memory
        yield self.state
        try:
            yield from self._advance()
        except (SpanFullError, ReductionError) as error:
            memory = self.memory()
            self._give_up_basis(f"{error} after step {memory.n}")
            self._start(memory)
            del memory
            yield from self._advance()

    def memory(self) -> Memory:
        """Good until the next step."""
        pasts = [history.save() for history in self._histories]
        return Memory(
            self.state.n,
            self.engine.to_field(self.state.u),
            [Past(past.ratios, self.engine.to_forces(past.rows)) for past in pasts],
            self._outflow.save() if self._outflow else None,
        )

    def _start(self, memory: Memory | None) -> None:
        system, exact = self._system, self._exact_history
        if self.basis is not None:
            self.engine = ReducedEngine(system, self._corrector, self.basis)
        else:
            self.engine = (NewtonEngine if system.implicit else FullEngine)(system, self._corrector)
        self._gauges = Gauges(self._observables, self.engine)
        self.state = self.engine.state(0, self._initial)
        self._first_drive = self.state.drive
        width = len(self._first_drive)
        self._histories = [History(each, width, exact=exact) for each in self._rule.derivatives]
        crossing = self._gauges.read(self.state, self.table[0])
        for name, value in self._observables.first_row.items():
            self.table[0, self.columns.index(name)] = value
        if crossing:
            jumps = self._observables.jumps
            self._outflow = Outflow(self._rule, *crossing, exact=exact, jumps=jumps)
            self._record_outflow(0, self._outflow)
        if memory is not None:
            self.state = self.engine.state(memory.n, memory.field)
            for history, past in zip(self._histories, memory.pasts, strict=True):
                history.restore(Past(past.ratios, self.engine.from_forces(past.rows)), memory.n)
            if self._outflow and memory.outflow:
                self._outflow.restore(*memory.outflow, memory.n)

    def _advance(self) -> Iterator[State]:
        for state in march(self._rule, self.engine, self._histories, self.state, self._first_drive):
            self.state = state
            crossing = self._gauges.read(state, self.table[state.n])
            if crossing and self._outflow:
                self._outflow.advance(state.n, *crossing)
                self._record_outflow(state.n, self._outflow)
            yield state

    def _record_outflow(self, n: int, outflow: Outflow) -> None:
        first = 2 + len(self._observables.names)
        self.table[n, first : first + len(outflow.values)] = outflow.values

    def _give_up_basis(self, reason: str) -> None:
        self.basis = None
        note(self._system.comm, f"Reduction does not pay: {reason}. The full engine takes over.")
