"""One collocation step of the solution, of its observables and of its error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subdiffx.engines.engine import Engine, State, StepEquation
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.schemes.collocation import Collocation
from subdiffx.schemes.kernel import Kernel
from subdiffx.stepping.controlled.trajectory import Piece, Trajectory
from subdiffx.stepping.observer import Observer


class Parts(NamedTuple):
    """Where the vector X of a trajectory holds what. All but `field` are alike on every rank."""

    field: slice
    values: slice
    flux: slice
    released: slice
    layer: slice

    @classmethod
    def of(cls, unknowns: int, values: int, boundaries: int, orders: int) -> "Parts":
        ends = np.cumsum([unknowns, values, boundaries, boundaries, orders * boundaries]).tolist()
        return cls(*map(slice, [0, *ends], ends))

    @property
    def columns(self) -> slice:
        return slice(self.values.start, self.released.stop)


class Trial(NamedTuple):
    """A step that is solved and not yet committed."""

    step: Collocation
    equation: StepEquation
    weights: Floats
    """For each order, those on the new differences that give the step's own part of D_k X."""
    state: State
    increment: Floats
    differences: Floats


class Collocator:
    """Advances X = [U, observables], and beside it the error e = exact X - computed X.

    The error obeys the linearised equation. Its source is the term of degree k + 1 that each
    step's polynomial leaves out, so it follows how the errors of all steps add up, fade or grow.
    """

    def __init__(
        self, kernels: Sequence[Kernel], engine: Engine, observer: Observer, start: State
    ) -> None:
        self._kernels, self._engine, self._observer = kernels, engine, observer
        self.state = start
        reading = observer.read(start)
        boundaries = len(reading.outflow)
        self.parts = Parts.of(len(start.u), len(reading.values), boundaries, len(kernels))
        self.value = np.concatenate(
            (start.u, reading.values, reading.outflow, np.zeros(boundaries), reading.layer.ravel())
        )
        self.error = np.zeros(len(self.value))
        self.solution = Trajectory(kernels, len(self.value))
        self.errors = Trajectory(kernels, len(self.value))

    def attempt(self, step: Collocation, t: float, tolerance: float, floor: float) -> Trial:
        """Solve the step that ends at t, to a relative `tolerance` or to the residual `floor`."""
        engine, field = self._engine, self.parts.field
        weights = np.array([step.derivative(each.of_powers(step.tau)) for each in self._kernels])
        local = weights[:, : step.order] @ step.update[: step.order]
        known = self.solution.derivatives(t, step, local)
        rhs = -engine.capacity_force(known[:, field])
        equation = StepEquation(t, tuple(local[:, 0].tolist()), 1.0, rhs, 1.0, tolerance, floor)
        shares = step.extrapolation()
        guess = shares @ self.solution.differences[: len(shares), field]
        change, state = engine.increment(equation, self.state, guess)
        outflow = self._observer.outflow(state)
        increment = self._with_observables(change, self.value, outflow, local[:, 0], known)
        differences = self.solution.updated(step, increment)
        return Trial(step, equation, weights, state, increment, differences)

    def follow_error(self, trial: Trial) -> None:
        """Advance the error, ahead of `commit`. If its solve fails, nothing has changed."""
        step, order = trial.step, trial.step.order
        omitted = trial.differences[order : order + 1]
        with np.errstate(all="ignore"):
            increment = self._error_increment(trial, omitted)
        if not np.isfinite(increment[self.parts.values]).all():  # these are alike on every rank
            raise SolverError("the error is no longer finite")
        differences = self.errors.updated(step, increment)
        rows = np.vstack((differences[:order], omitted))
        self.errors.commit(differences, Piece(step.tau, step.shapes[: len(rows)], rows))
        self.error = self.error + increment

    def commit(self, trial: Trial) -> None:
        step, order = trial.step, trial.step.order
        piece = Piece(step.tau, step.shapes[:order], trial.differences[:order])
        self.solution.commit(trial.differences, piece)
        self.state, self.value = trial.state, self.value + trial.increment

    def local_errors(self, trial: Trial, orders: range) -> Floats:
        """For each order, the size of the term of X that it leaves out.

        A flux holds the derivative of its layer, so it also has that error times the weight.
        """
        errors, parts = np.array(trial.differences[orders.start : orders.stop]), self.parts
        layers = errors[:, parts.layer].reshape(
            len(errors), len(self._kernels), parts.flux.stop - parts.flux.start
        )
        errors[:, parts.flux] = np.abs(errors[:, parts.flux]) + np.abs(
            np.array(trial.equation.leading) @ layers
        )
        return errors

    def _error_increment(self, trial: Trial, omitted: Floats) -> Floats:
        engine, field, step, state = self._engine, self.parts.field, trial.step, trial.state
        order = step.order
        local = trial.weights[:, :order] @ step.update[:order]
        known = self.errors.derivatives(state.t, step, local)
        known += trial.weights[:, order : order + 1] @ omitted
        error = self.error[field]
        force, load = engine.force_change(state, error)
        equation = trial.equation._replace(rhs=force - engine.capacity_force(known[:, field]))
        change = engine.response(equation, state)
        outflow = self._observer.outflow_change(state, error, change, load)
        return self._with_observables(change, self.error, outflow, local[:, 0], known)

    def _with_observables(
        self, change: Floats, old: Floats, outflow: Floats, leading: Floats, known: Floats
    ) -> Floats:
        """The increment of X, from that of U. D_k X is leading_k times it, plus known_k."""
        parts = self.parts
        values, _, layer = self._observer.linear_parts(change)
        flux = outflow - leading @ layer
        if len(flux):
            flux -= known[:, parts.layer].reshape(len(known), *layer.shape).trace()
        released = (flux - known[0, parts.released]) / leading[0]
        return np.concatenate((change, values, flux - old[parts.flux], released, layer.ravel()))
