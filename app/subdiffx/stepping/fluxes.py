"""Fluxes and released amounts under a uniform scheme."""

from collections.abc import Mapping

import numpy as np

from subdiffx.fem.observables import Observables
from subdiffx.runtime.arrays import Floats
from subdiffx.schemes import Rule, StepWeights
from subdiffx.stepping.balance import Balance
from subdiffx.stepping.observer import Reading


class BoundaryFluxes:
    """Steps the two balances of `Reading` with the run's own scheme, so that mass is kept.

    The flux is what the first leaves unbalanced.
    """

    def __init__(
        self, rule: Rule, observables: Observables, start: Reading, *, exact: bool
    ) -> None:
        self._observables = observables
        self._layer = Balance(rule, start.layer, start.outflow, exact=exact)
        self._balanced = self._smoothed = zeros = np.zeros(len(start.outflow))
        self._passed = Balance(rule, zeros[None], start.outflow, exact=exact)
        self._first_layer = start.layer[0] - observables.layer_jumps[0]
        self._kernels = [derivative.kernel for derivative in rule.derivatives]
        self.flux, self.released = start.outflow, zeros

    def advance(self, n: int, t: float, weights: StepWeights, reading: Reading) -> None:
        implicit = (1 - weights.theta) * reading.outflow
        unbalanced = self._layer.rhs(weights) + implicit - np.dot(weights.leading, reading.layer)
        self._layer.commit(reading.layer, reading.outflow)
        flux, self._balanced, self._smoothed = flux_at_end(
            n, weights, unbalanced, self._balanced, self._smoothed
        )
        if (jumps := self._observables.layer_jumps).any():
            # The derivative of a jump is known exactly: the kernel times its size.
            flux = flux - np.dot([kernel.at(t) for kernel in self._kernels], jumps)
        self.flux = np.where(self._observables.outflow.has_value, flux, reading.outflow)
        if self._observables.has_released:
            passed = (self._passed.rhs(weights) + implicit) / weights.leading[0]
            self._passed.commit(passed[None], reading.outflow)
            self.released = passed - reading.layer[0] + self._first_layer

    def save(self) -> dict[str, Floats]:
        layer, passed = self._layer, self._passed
        latest = (layer.forcing, self._balanced, self._smoothed, passed.contents, layer.contents)
        parts = [{"outflow": np.vstack(latest)}, *layer.save("outflow_")]
        if self._observables.has_released:
            parts += passed.save("outflow_", first=1)
        return {name: array for part in parts for name, array in part.items()}

    def restore(self, n: int, arrays: Mapping[str, Floats]) -> None:
        outflow, self._balanced, self._smoothed, passed, *layer = arrays["outflow"]
        self._layer.contents, self._passed.contents = np.array(layer), passed[None]
        self._layer.forcing = self._passed.forcing = outflow
        self._layer.restore(n, arrays, "outflow_")
        if self._observables.has_released:
            self._passed.restore(n, arrays, "outflow_", first=1)


def flux_at_end(
    n: int, weights: StepWeights, unbalanced: Floats, balanced: Floats, smoothed: Floats
) -> tuple[Floats, Floats, Floats]:
    """From the flux that step n balances, which belongs to t - theta tau, to that at t.

    A flux magnifies the stiff modes that ring. The scheme's own average of two steps nearly
    cancels them; taken twice, it leaves no more of them than second order allows.
    Also gives the `balanced` and `smoothed` fluxes for the next step.
    """
    theta, latest = weights.theta, unbalanced / (1 + weights.correction)
    average = (1 - theta) * latest + theta * balanced
    return (average + 2 * theta * (average - smoothed) if n > 3 else latest), latest, average
