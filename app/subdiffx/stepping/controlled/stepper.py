"""Steps whose length follows the error, so that every number in every row meets a tolerance."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from subdiffx.engines.engine import Engine, State
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.schemes.collocation import HIGHEST_ORDER, Collocation
from subdiffx.schemes.kernel import Kernel
from subdiffx.stepping.controlled import storage
from subdiffx.stepping.controlled.collocator import Collocator, Trial
from subdiffx.stepping.controlled.controller import Controller, error_share, orders_near
from subdiffx.stepping.controlled.headway import Headway
from subdiffx.stepping.controlled.scales import Scales
from subdiffx.stepping.controlled.timeline import Timeline
from subdiffx.stepping.kinds import FLUXES, VALUES
from subdiffx.stepping.observer import Observer
from subdiffx.stepping.stepper import Restart

_FIRST_STEP = 0.01  # of the tolerance times the time to the next output
_DORMANT_STEP = 0.01  # of the time gone by
_ALGEBRAIC = 1e-3  # of the tolerance: what the linear solves may leave
_JUDGED = 0.5  # of the tolerance: room for the error of the estimate
_SHIFTS_PER_DECADE = 4
_SOURCE_NOISE = 0.1
_STRICTEST = 1e-13
_MOST_REPEATS = 6
_CALM = 1e4  # first steps that a stretch has lasted, if the trouble at its start is over
_COUNTED = ("rejected", "repeats", *map(str, range(1, HIGHEST_ORDER + 1)))
_KINDS = ("values of u", "fluxes", "amounts")


@dataclass
class Position:
    """Time counts from the latest start, or the first steps after it would be lost to rounding."""

    t: float = 0.0
    start: float = 0.0
    elapsed: float = 0.0
    shortest: float = 0.0
    """The first step after that start. No shorter one is rejected for its error."""
    caution: float = 1.0
    """The factor on `shortest`, which falls while starts follow each other without a switch."""


class ControlledStepper:
    """A `Stepper` that also follows its own error, and judges each row by it.

    Local errors choose the steps. Where they add up to too much, as in a row at which a flux
    passes through zero, it repeats the run from t = 0 with stricter steps. Meanwhile `t` stays.
    """

    def __init__(
        self,
        system: System,
        kernels: Sequence[Kernel],
        timeline: Timeline,
        tolerances: tuple[float, float],
        initial: Floats,
        engine: Engine,
        observer: Observer,
        restart: Restart | None,
    ) -> None:
        """`tolerances` are that of the rows and that of the linear solves."""
        self._kernels, self._timeline = kernels, timeline
        self._engine, self._observer = engine, observer
        self._tolerance, self._algebraic = tolerances
        self._alpha = max(kernel.alpha for kernel in kernels)
        self._initial = engine.state(0.0, initial)
        self.t, self.steps, self._strictness = 0.0, 0, 1.0
        self._rewind()
        parts = self._collocator.parts
        self._scales = Scales(system, observer.observables, engine, parts, kernels, timeline.end)
        self._scales.start_from(self._collocator.value)
        self._headway = Headway(timeline)
        self._counts: Counter[str] = Counter()
        self._reached = self._initial.u
        self._rows = [self._row(0.0, self._collocator.value)]
        self._anticipate()
        if restart is not None:
            self._restore(restart)

    def _anticipate(self) -> None:
        rates = 1 / self._position.shortest, 1 / self._timeline.end
        count = 2 + int(_SHIFTS_PER_DECADE * self._alpha * math.log10(rates[0] / rates[1]))
        frequencies = np.geomspace(*rates, count)
        shifts = np.column_stack([kernel.response(frequencies) for kernel in self._kernels])
        self._engine.anticipate(self._initial, shifts, self._relative_residual())

    def _relative_residual(self) -> float:
        return min(self._algebraic, _ALGEBRAIC * self._tolerance * self._strictness)

    @property
    def progress(self) -> tuple[int, int]:
        """In rows, of which the end counts as one."""
        timeline = self._timeline
        whole = len(timeline.rows) + (timeline.end not in timeline.rows[-1:])
        return (
            whole if self.t == timeline.end else min(timeline.rows_until(self.t), whole - 1)
        ), whole

    def statistics(self) -> dict[str, Any]:
        counts = self._counts
        return {
            "steps_accepted": self.steps,
            "steps_rejected": counts["rejected"],
            "orders": {
                str(k): counts[str(k)] for k in range(1, HIGHEST_ORDER + 1) if counts[str(k)]
            },
            "repeats": counts["repeats"],
        }

    def advance(self) -> None:
        if self._position.t >= self._timeline.stop_after(self._position.start).time:
            self._start_anew(caution=1.0)
        earlier = self._position.t
        self._headway.check(earlier, self._counts["rejected"])
        trial, t, excess, sizes = self._find_step()
        try:
            self._collocator.follow_error(trial)
        except SolverError as error:
            raise SolverError(
                f"at t = {earlier:.9g} the error can no longer be followed: the solution blows up, "
                "or leaves the range in which a term in u is defined, as sqrt(u) does at u = 0"
            ) from error
        self._commit(trial, t)
        position, step = self._position, trial.step
        self._scales.peaks[-1] = max(self._scales.peaks[-1], sizes[VALUES])
        self._controller.accept(step.tau, excess)
        self._rows = []
        self._deliver(trial, earlier)
        if excess.get(step.order, 0.0) > 1 and len(step.ages) > 3 and self._step is step:
            # Even the shortest step was too long, as at a jump that nobody announced.
            calm = position.elapsed > _CALM * position.shortest
            self._start_anew(caution=1.0 if calm else position.caution / 8)

    def _commit(self, trial: Trial, t: float) -> None:
        self._collocator.commit(trial)
        position, step = self._position, trial.step
        position.t, position.elapsed = t, position.elapsed + step.tau
        self._step, self._ages = step, step.ages
        self.steps += 1
        self._counts[str(step.order)] += 1

    def _find_step(self) -> tuple[Trial, float, dict[int, float], Floats]:
        """A solved step that is good enough, its end, its `excess`, and the sizes of the kinds."""
        position, controller, timeline = self._position, self._controller, self._timeline
        stop, trouble = timeline.stop_after(position.start), ""
        left = stop.time - position.start - position.elapsed
        while True:
            tau = min(controller.tau, timeline.events.longest_step(position.t))
            if tau < left <= min(1.05 * tau, timeline.events.longest_step(position.t)):
                tau = left
            tau = left if tau >= left else min(tau, left / 2)
            if tau < max(1e-14 * position.elapsed, 1e-22 * position.t, 1e-150):
                raise self._shrunk_to_nothing(trouble)
            t = stop.time if tau == left else position.start + (position.elapsed + tau)
            step = Collocation(controller.order, tau, self._ages, self._step.tau)
            safe = min(max(t, timeline.first_safe_time(position.start)), stop.before)
            # After a short pulse the solution fades as fast as an error does.
            lasting = timeline.stretch_before(position.start) - position.elapsed
            ahead = max(min(timeline.output_after(position.t) - t, lasting), 0.0)
            try:
                trial = self._collocator.attempt(step, safe, *self._residual_limits(tau, ahead))
            except SolverError as error:
                trouble, controller.tau = str(error), tau / 4
                controller.order = max(controller.order - 1, 1)
            else:
                excess, sizes = self._excess(trial, ahead)
                if excess.get(step.order, 0.0) <= 1 or tau <= position.shortest:
                    return trial, t, excess, sizes
                controller.reject(tau, excess)
                controller.tau = max(controller.tau, position.shortest)
            self._counts["rejected"] += 1

    def _residual_limits(self, tau: float, ahead: float) -> tuple[float, float]:
        """A relative one, and a residual that harms neither the field nor the fluxes."""
        tolerance = self._tolerance * self._strictness
        relative = self._relative_residual()
        *held, transport, _ = self._forces
        elapsed = self._position.elapsed + tau
        inertia, lasting = (
            sum(
                norm * kernel.symbol(1 / span)
                for norm, kernel in zip(held, self._kernels, strict=True)
            )
            for span in (tau, elapsed)
        )
        floor = relative * min(inertia, lasting + transport)
        if self._observer.observables.outflow.has_value.any():
            flux = self._flux_size * (1 + ahead / elapsed) / math.sqrt(self._scales.volume)
            floor = min(floor, 10 * _ALGEBRAIC * tolerance * flux)
        return relative, floor

    def _excess(self, trial: Trial, ahead: float) -> tuple[dict[int, float], Floats]:
        step, position = trial.step, self._position
        orders = orders_near(step.order, step.count)
        value = self._collocator.value + trial.increment
        rows = np.vstack((value, self._collocator.local_errors(trial, orders)))
        magnitudes, *errors = self._scales.magnitudes(rows)
        self._forces = self._force_norms(trial.state)
        tolerance, elapsed = self._tolerance * self._strictness, position.elapsed + step.tau
        sizes = self._scales.sizes(magnitudes, self._moving, trial.equation.leading, tolerance)
        # The rounding of a changing boundary value must not excuse the linear solves as well.
        no_derivative = [0.0] * len(self._kernels)
        self._flux_size = self._scales.sizes(magnitudes, self._moving, no_derivative, tolerance)[
            FLUXES
        ]
        allowed = tolerance * error_share(self._alpha, step.tau, elapsed, ahead) * sizes
        # An error in a flux lasts only as far as it is one in the field.
        allowed[FLUXES] = tolerance * sizes[FLUXES] * (1 + ahead / elapsed) ** 2
        allowed *= self._timeline.faintness(position.t + step.tau)
        pairs = zip(orders, errors, strict=True)
        excess = {k: float((error / allowed).max()) * step.spans[k] for k, error in pairs}
        if position.t + step.tau < self._timeline.dormant_until:
            enough = step.tau / (_DORMANT_STEP * elapsed)
            excess = {k: min(ratio, enough**k) for k, ratio in excess.items()}
        return excess, magnitudes

    @property
    def _moving(self) -> float:
        """The norm of what moves within the body. A source moves nothing, but leaves noise."""
        *_, transport, forcing = self._forces
        return min(max(transport, _SOURCE_NOISE * forcing), forcing)

    def _force_norms(self, state: State) -> list[float]:
        forces = np.vstack((state.mass_terms, state.stiffness_term, state.forcing))
        return list(self._engine.force_norms(forces).tolist())

    def _deliver(self, trial: Trial, earlier: float) -> None:
        """Make the rows of the step from `earlier`, unless a new one is not good enough."""
        timeline, scales, collocator = self._timeline, self._scales, self._collocator
        t, rows = self._position.t, []
        delivered = timeline.rows_until(self.t)
        for index in range(timeline.rows_until(earlier), timeline.rows_until(t)):
            time, is_new = timeline.rows[index], index >= delivered
            shares = trial.step.at(self._within(time))
            value = collocator.solution.within(collocator.value, shares)
            error = collocator.errors.within(collocator.error, shares)
            if is_new:
                rows.append(self._row(time, value))
            magnitudes, errors = scales.magnitudes(np.array([self._with_jumps(time, value), error]))
            sizes = scales.sizes(magnitudes, self._moving, trial.equation.leading, self._tolerance)
            ratios = errors / (self._tolerance * sizes)
            if is_new and not ratios.max() <= _JUDGED and time >= timeline.faint_until:
                return self._repeat(time, ratios)
            np.maximum(scales.peaks[:-1], magnitudes, out=scales.peaks[:-1])
        if t > self.t:
            self.t, self._rows, self._reached = t, rows, collocator.state.u
        return None

    def _repeat(self, t: float, ratios: Floats) -> None:
        self._strictness /= min(max(4 * ratios.max(), 4.0), 1e3)
        hopeless = not self._tolerance * self._strictness >= _STRICTEST
        if hopeless or self._counts["repeats"] == _MOST_REPEATS:
            raise SolverError(
                f"at t = {t:.6g} the {_KINDS[ratios.argmax()]} cannot meet time.tolerance: with "
                f"the strictest steps their error is still {ratios.max() * self._tolerance:.1e}. "
                "Rounding is in the way, or the problem magnifies small errors, or its data jump "
                "at a time that time.switches should name. Otherwise raise time.tolerance."
            )
        self._counts["repeats"] += 1
        self._rewind()
        # Against later peaks, the early steps of a growing solution would be far too lax.
        self._scales.start_from(self._collocator.value)

    def _shrunk_to_nothing(self, trouble: str) -> SolverError:
        cause = trouble or "the solution changes ever faster, as it does where it blows up"
        return SolverError(f"at t = {self._position.t:.9g} the step has shrunk to nothing: {cause}")

    def _rewind(self) -> None:
        self._collocator = Collocator(self._kernels, self._engine, self._observer, self._initial)
        self._position, self._step = Position(), Collocation(1, 1.0, [0.0], 1.0)
        self._start_anew(caution=1.0)
        self._forces, self._flux_size = self._force_norms(self._initial), 0.0

    def _start_anew(self, caution: float) -> None:
        """Go on at order 1 and with a tiny step, as the solution may be singular from here."""
        t, tolerance = self._position.t, self._tolerance * self._strictness
        span = min(self._timeline.output_after(t) - t, self._timeline.stretch_before(t))
        shortest = caution * max(_FIRST_STEP * tolerance * span, 1e-20 * t)
        self._position = Position(t, t, 0.0, shortest, caution)
        self._controller, self._ages = Controller(self._alpha, shortest), [0.0]

    def new_rows(self) -> Iterator[Floats]:
        return iter(self._rows)

    def solution_at(self, t: float) -> Floats:
        collocator = self._collocator
        if t >= self.t or self._position.t != self.t:
            return self._reached
        value = collocator.solution.within(collocator.value, self._step.at(self._within(t)))
        return value[collocator.parts.field]

    def _within(self, t: float) -> float:
        """The place of t in the latest step, from 0 to 1."""
        return min(max(1 + (t - self._position.t) / self._step.tau, 0.0), 1.0)

    def _with_jumps(self, t: float, value: Floats) -> Floats:
        """X, with what boundary values brought in at once at t = 0."""
        parts, jumps = self._collocator.parts, self._observer.observables.layer_jumps
        if t == 0 or not jumps.any():
            return value
        value = value.copy()
        value[parts.flux] -= np.dot([kernel.at(t) for kernel in self._kernels], jumps)
        value[parts.released] -= jumps[0]
        return value

    def _row(self, t: float, value: Floats) -> Floats:
        parts, value = self._collocator.parts, self._with_jumps(t, value)
        u, columns = value[parts.field], (parts.values, parts.flux, parts.released)
        return self._observer.row(t, u, self._engine.norm(u), *(value[part] for part in columns))

    def save(self) -> Restart:
        fields, shared = storage.save(self._collocator, self._engine)
        fields["reached"] = self._engine.to_field(self._reached)[None]
        counts = [self._counts[name] for name in _COUNTED]
        controller, state = self._controller, self._collocator.state
        numbers = [self.t, state.t, self._strictness, controller.tau, controller.order]
        numbers += [self._step.tau, self._flux_size]
        lists = {"position": astuple(self._position), "ages": self._ages, "counts": counts}
        lists |= {"control": numbers, "forces": self._forces, "peaks": list(self._scales.peaks)}
        return Restart(
            self.steps, fields, shared | {k: np.array(v, float) for k, v in lists.items()}
        )

    def _restore(self, restart: Restart) -> None:
        saved = {name: array.tolist() for name, array in restart.shared.items()}
        self.t, time, self._strictness, tau, order, last_tau, self._flux_size = saved["control"]
        storage.restore(self._collocator, self._engine, restart, time)
        self._reached = self._engine.from_fields(restart.fields["reached"])[0]
        self._position = Position(*saved["position"])
        self._controller = Controller(self._alpha, tau, int(order))
        self._ages, self._step = saved["ages"], Collocation(1, last_tau, [0.0], 1.0)
        self._forces, self._scales.peaks = saved["forces"], np.array(saved["peaks"])
        self._counts = Counter(dict(zip(_COUNTED, map(int, saved["counts"]), strict=True)))
        self.steps, self._rows = restart.steps, []
