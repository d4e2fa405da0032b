"""The model at the measured points, and its slopes, as functions of the search's coordinates."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from subdiffx.fitting.linear import Linearisation
from subdiffx.fitting.noise import rms
from subdiffx.fitting.points import Points
from subdiffx.fitting.variables import Variable
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError

Predict: TypeAlias = Callable[[Mapping[str, Any], Mapping[str, Any] | None], Floats]
"""From changes of the case to the model at the measured points.

It may be given the changes of an earlier call too, and then differs smoothly from that one.
"""

LOOSEST_TOLERANCE = 1e-6
_SMALLEST_STEP = 1e-4
_STEP_OVER_JUMPS = 0.02
_STEP_OF_SWITCHES = 2e-3  # a switch that enters the run brings new time steps, and their noise
_UNIT_TRIALS = 12
_SMOOTH_WITHIN = 0.2  # in coordinates: how far the time steps of one point serve


class Objective:
    """Solves once for each point, however often it is asked."""

    def __init__(
        self,
        variables: Sequence[Variable],
        points: Points,
        predict: Predict,
        tolerance: float,
        first: Floats,
    ) -> None:
        """`first` is the model at the start."""
        self.points = points
        self.failure: str | None = None
        """Why the latest point that could not be solved was not."""
        self.rough: Objective | None = None
        """A cheaper one with nearly the same minima."""
        self._predict = predict
        self._base: Floats | None = None
        """The latest point whose slopes were taken."""
        self._anchors: dict[bytes, Floats] = {}
        """For points that took the time steps of another, the point that chose them."""
        self._tolerance = tolerance
        # The square root balances the solver's error against that of a one-sided difference.
        self._step = max(math.sqrt(tolerance), _SMALLEST_STEP)
        self._start = {variable.key: variable.start for variable in variables}
        self._first = first
        self._known: dict[str, Floats | None] = {label_of(self._start): first}
        self.variables = [replace(each, unit=each.unit or self._unit(each)) for each in variables]
        self.low = np.array([each.coordinate(each.low) for each in self.variables])
        self.high = np.array([each.coordinate(each.high) for each in self.variables])
        steps = [
            _STEP_OVER_JUMPS if each.switches else _STEP_OF_SWITCHES if each.timed else self._step
            for each in self.variables
        ]
        self.steps = np.minimum(steps, (self.high - self.low) / 2)

    def afresh(self) -> "Objective":
        """The same without the solves so far, for when the model has changed."""
        fresh = copy(self)
        fresh._known, fresh._anchors, fresh._base = {}, {}, None
        fresh.rough = self.rough and self.rough.afresh()
        return fresh

    def refined(self, predict: Predict) -> "Objective":
        """The objective of a better model, which has this one as its `rough`."""
        better = self.afresh()
        better._predict, better.rough = predict, self
        return better

    def holding(self, fixed: Mapping[str, Any], variables: Sequence[Variable]) -> "Objective":
        """The objective of fewer variables, with other keys of the case at `fixed`."""

        def predict(values: Mapping[str, Any], like: Mapping[str, Any] | None) -> Floats:
            if (model := self.model({**values, **fixed}, like and {**like, **fixed})) is None:
                raise SolverError(str(self.failure).partition(": ")[2])
            return model

        if self.rough:
            return self.rough.holding(fixed, variables).refined(predict)
        first = predict({variable.key: variable.start for variable in variables}, None)
        return Objective(variables, self.points, predict, self._tolerance, first)

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        x = [variable.coordinate(values[variable.key]) for variable in self.variables]
        return np.clip(x, self.low, self.high)

    def cost(self, x: Floats) -> float:
        self._model_at(x)
        return self.cost_of(self.values(x))

    def cost_of(self, changes: Mapping[str, Any]) -> float:
        """The sum of the squared weighted residuals."""
        model = self.model(changes)
        length = math.inf if model is None else math.hypot(*self.points.residuals(model))
        return length * length

    def values(self, x: Floats) -> dict[str, float]:
        return {v.key: v.value(at) for v, at in zip(self.variables, x.tolist(), strict=True)}

    def residuals(self, x: Floats) -> Floats:
        """Infinite where the case is refused or its solve fails, which turns the search back."""
        model = self._model_at(x)
        return np.full(len(self._first), np.inf) if model is None else self.points.residuals(model)

    def _model_at(self, x: Floats) -> Floats | None:
        """Near the latest slopes, the model is the very one that they belong to."""
        values, base = self.values(x), self._base
        if base is not None and label_of(values) not in self._known:
            anchor = self._anchors.get(base.tobytes(), base)
            if np.abs(x - anchor).max() < _SMOOTH_WITHIN:
                self._anchors[x.tobytes()] = anchor
                return self.model(values, self.values(base))
        return self.model(values)

    def stand_at(self, x: Floats) -> Floats:
        """The residuals at x, from which those of nearby points will differ smoothly."""
        residuals = self.residuals(x)
        self._base = x.copy()
        return residuals

    def model(
        self, values: Mapping[str, Any], like: Mapping[str, Any] | None = None
    ) -> Floats | None:
        label = label_of(values)
        if label not in self._known:
            try:
                self._known[label] = self._predict(values, like)
            except (InputError, SolverError) as error:
                self._known[label] = None
                self.failure = f"with {spell(values)}: {error}"
        return self._known[label]

    def linearise(self, x: Floats) -> Linearisation:
        residuals, slopes = self.stand_at(x), np.empty((len(self._first), len(x)))
        # The orders go first, while the workspace still holds the matrices of x itself.
        for index in np.argsort([not each.is_order for each in self.variables], kind="stable"):
            slopes[:, index] = self._slope(x, index) / self.points.deviations
        return Linearisation(slopes, self._step, residuals, self.low - x, self.high - x)

    def _slope(self, x: Floats, index: int) -> Floats:
        here = self.model(self.values(x))
        for step in (self.steps[index], -self.steps[index]):
            moved = x.copy()
            moved[index] += step
            if not self.low[index] <= moved[index] <= self.high[index]:
                continue
            there = self.model(self.values(moved), self.values(x))
            if here is not None and there is not None:
                change = there - here
                for part in self.points.parts.values():
                    if rms(change[part]) > self._tolerance * rms(here[part]):
                        return np.asarray(change / step)
                return np.zeros(len(change))  # no more than the solver's own error
        raise SolverError(f"the fit cannot go on: the solve fails {self.failure}")

    def _unit(self, variable: Variable) -> float:
        """The change that would alter the curves by their own size, to first order.

        The start does not tell: it may be 0, in units where 1e-9 is a lot.
        """
        room = max(variable.high - variable.start, variable.low - variable.start, key=abs)
        change = 0.01 * abs(variable.start) or 1.0
        for _ in range(_UNIT_TRIALS):
            change = min(change, abs(room))
            moved = self._start | {variable.key: variable.start + math.copysign(change, room)}
            model = self.model(moved, self._start)
            effect = 1.0 if model is None else rms((model - self._first) / self.points.sizes)
            if self._step <= effect <= 0.1:
                return change / effect
            change *= 0.003 / max(effect, 1e-6)
        return abs(variable.start) or 1.0


def label_of(changes: Mapping[str, Any]) -> str:
    return repr(sorted(changes.items()))


def spell(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key} = {value:.6g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in values.items()
    )
