"""The time loop: a stepper, the engine that solves its steps, and the series that they fill."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from subdiffx.algebra.orthonormal import BasisFullError
from subdiffx.case.derived import DerivedColumns
from subdiffx.engines.anchored import AnchoredEngine
from subdiffx.engines.basis import ReducedBasis
from subdiffx.engines.correction import StepSolver
from subdiffx.engines.engine import Engine
from subdiffx.engines.full import FullEngine
from subdiffx.engines.newton import NewtonEngine
from subdiffx.engines.reduced import ReducedEngine, ReductionError
from subdiffx.engines.refining import RefiningEngine
from subdiffx.fem.fast_parts import UNEVEN
from subdiffx.fem.observables import Observables
from subdiffx.fem.system import System
from subdiffx.runtime.parallel import note
from subdiffx.stepping.observer import Observer
from subdiffx.stepping.series import Series
from subdiffx.stepping.stepper import Restart, Stepper

MakeStepper: TypeAlias = Callable[[Engine, Observer, Restart | None], Stepper]


class Integrator:
    """Runs the reduced engine when given a `basis`, until that is full, and else the full one.

    It will `announce` the change to a user who asked for reduction.
    """

    engine: Engine
    stepper: Stepper

    def __init__(
        self,
        system: System,
        observables: Observables,
        derived: DerivedColumns,
        make_stepper: MakeStepper,
        solver: StepSolver,
        basis: ReducedBasis | None,
        *,
        announce: bool = True,
    ) -> None:
        self._system = system
        self._observables = observables
        self._derived = derived
        self._make_stepper = make_stepper
        self._solver = solver
        self._announce = announce
        self.basis = basis
        self.series = Series(derived.columns)

    def march(self, restart: Restart | None = None) -> Iterator[Stepper]:
        """Yield the stepper at t = 0, or at `restart`, and then after each step."""
        try:
            self._start(restart)
        except BasisFullError as error:
            self._hand_over(f"{error} at the start", restart)
        if restart is None:
            self.series = Series(self.series.columns)
            self._record()
        del restart
        yield self.stepper
        while (progress := self.stepper.progress)[0] < progress[1]:
            try:
                self.stepper.advance()
            except (BasisFullError, ReductionError) as error:
                self._hand_over(f"{error} after step {self.stepper.steps}", self.stepper.save())
                self.stepper.advance()
            self._record()
            yield self.stepper

    def _start(self, restart: Restart | None) -> None:
        system = self._system
        if self.basis is not None:
            self.engine = ReducedEngine(system, self._solver, self.basis)
        elif UNEVEN in system.obstacles:
            self.engine = RefiningEngine(system, self._solver)
        else:
            self.engine = (NewtonEngine if system.implicit else FullEngine)(system, self._solver)
        if system.anchors is not None:
            self.engine = AnchoredEngine(self.engine, system.anchors)
        observer = Observer(self._observables, self.engine)
        self.stepper = self._make_stepper(self.engine, observer, restart)

    def _record(self) -> None:
        for row in self.stepper.new_rows():
            self.series.append(self._derived.extend(row))

    def _hand_over(self, reason: str, restart: Restart | None) -> None:
        self.basis = None
        if self._announce:
            note(
                self._system.comm, f"Reduction does not pay: {reason}. The full engine takes over."
            )
        self._start(restart)
