"""Rough errors of the rows of a run with equal steps, by cause, from its own columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total
from subdiffx.schemes import Rule
from subdiffx.schemes.kernel import Kernel
from subdiffx.solving.steppers import kernels_of
from subdiffx.stepping.early_rows import early_errors
from subdiffx.stepping.kinds import AMOUNTS, FLUXES, VALUES, kind_of
from subdiffx.stepping.ringing import alternation
from subdiffx.stepping.series import Series

if TYPE_CHECKING:
    from subdiffx.solving.simulation import Simulation

_FALLEN = 0.01  # a kind that has fallen under this share of its peak counts as that share
_NEGLIGIBLE = 1e3  # times solver.tolerance, beside what the body holds or moves
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Finding:
    """The worst number of the series, and each row's worst share of its scale."""

    worst: float
    column: str
    t: float
    value: float
    size: float
    times: Floats
    shares: Floats

    def trust(self, share: float) -> str:
        first = int(np.flatnonzero(self.shares > share).max(initial=-1)) + 1
        if first == len(self.times):
            return "This lasts to the last row."
        t = self.times[first]
        return f"From the row at t = {t:.4g} on, this error is under about {share:.0%}."


class RowErrors:
    """A number's scale is the largest of its kind in its row or a later one.

    So a row in which the solution has hardly begun to grow is not held to its own small size.
    """

    def __init__(self, simulation: "Simulation", rule: Rule, every_step: Series) -> None:
        self._simulation, self._rule = simulation, rule
        observables = simulation.observables
        self._names = [name for name in observables.columns[1:] if name != "error_l2"]
        self._times = simulation.series.rows[1:, 0]
        self._step_times = every_step.rows[:, 0]
        self._rows = every_step.rows[:, [every_step.columns.index(name) for name in self._names]]
        self._scales = self._at_rows(self._step_scales())

    def of_start(self) -> Finding:
        case, outflow = self._simulation.case, self._simulation.observables.outflow
        if self._step_times[0] > 0:  # resumed, and the first steps were not kept
            return self._finding(np.zeros(self._scales.shape))
        held = [f"flux_{name}" for name in np.compress(outflow.has_value, outflow.names)]
        balanced, tau = np.isin(self._names, held), self._rule.time(1)
        kernels = tuple(Kernel(each.alpha, each.tempering * tau) for each in kernels_of(case))
        scheme, steps = str(case.time.scheme), self._times / tau
        return self._finding(early_errors(scheme, kernels, self._rows, balanced, steps))

    def of_ringing(self) -> Finding:
        return self._finding(self._at_rows(alternation(self._rows)))

    def of_jumps(self, jumps: Sequence[float]) -> Finding:
        """Half of what a step changes, beyond what it did before the jump."""
        changes = np.diff(self._rows, axis=0, prepend=self._rows[:1])
        firsts = np.unique(self._step_times.searchsorted(np.array(jumps) * (1 - _ROUNDING)))
        errors = np.zeros(self._rows.shape)
        for first, last in zip(firsts, [*firsts[1:], len(errors)], strict=True):
            # The slope before the jump flattens as time goes on, so take whichever is nearer.
            own, usual = changes[first:last], changes[max(first - 1, 0)]
            errors[first:last] = np.minimum(np.abs(own - usual), np.abs(own)) / 2
        return self._finding(self._at_rows(errors))

    def _step_scales(self) -> Floats:
        simulation, system = self._simulation, self._simulation.system
        conductance = total(system.comm, np.abs(system.stiffness.diagonal).sum())
        volume, capacities = system.volume, system.storages
        kinds = np.array([kind_of(name) for name in self._names])
        units = np.where(np.array(self._names) == "l2_norm", math.sqrt(volume), 1.0)
        sizes = np.abs(self._rows) / units
        sizes[self._step_times == 0] *= kinds != FLUXES  # it may stand for infinity
        by_kind = np.where(kinds == np.arange(3)[:, None, None], sizes, 0.0).max(axis=2)
        peak, faint = by_kind[VALUES].max(), _NEGLIGIBLE * simulation.case.solver.tolerance
        moved = np.dot(capacities, self._rule.weights(2).leading)
        floors = _FALLEN * by_kind.max(axis=1) + np.finfo(float).tiny
        floors[AMOUNTS] += faint * peak * volume
        floors[FLUXES] += peak * (faint * moved + _ROUNDING * conductance)
        later = np.maximum.accumulate(by_kind[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(np.maximum(later.T, floors)[:, kinds] * units)

    def _at_rows(self, table: Floats) -> Floats:
        """From a row for each step to those of the series after t = 0."""
        return np.array([np.interp(self._times, self._step_times, each) for each in table.T]).T

    def _finding(self, errors: Floats) -> Finding:
        shares = np.nan_to_num(errors / self._scales)
        self._simulation.comm.Bcast(shares := np.ascontiguousarray(shares))
        row, column = np.unravel_index(shares.argmax(), shares.shape)
        name, series = self._names[column], self._simulation.series
        value = series.rows[row + 1, series.columns.index(name)]
        worst, times = shares[row, column], self._times
        return Finding(
            worst, name, times[row], value, errors[row, column], times, shares.max(axis=1)
        )
