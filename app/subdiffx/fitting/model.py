"""The case's prediction of the measured points, with one solve for each set of conditions."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subdiffx.case import Case
from subdiffx.fitting.measurements import Curve, Measurements
from subdiffx.running.api import Result, Workspace
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError

_RESOLVED_STEPS = 5
_ADVISED_STEPS = 10


@dataclass(frozen=True, eq=False)
class Setup:
    """The case under one experiment's conditions. Experiments with the same ones share it."""

    case: Case
    workspace: Workspace
    columns: list[str]
    """Those of its series."""


@dataclass(eq=False)
class _Run:
    setup: Setup
    curves: dict[str, Curve] = field(default_factory=dict)
    probes: dict[tuple[float, ...], str] = field(default_factory=dict)
    """The names of those that the profiles need, by position."""

    @property
    def times(self) -> Floats:
        return np.unique(np.concatenate([curve.times for curve in self.curves.values()]))

    def case(self, times: Floats) -> Case:
        """With the probes, and, where the solver chooses the steps, with rows at `times` only."""
        case = self.setup.case
        added = {name: position for position, name in self.probes.items()}
        changes: dict[str, Any] = {"output.probes": case.output.probes | added}
        if case.time.steps is None and times.max() > 0:
            rows = times[times > 0].tolist()
            changes |= {"time.end": rows[-1], "output.rows": rows, "output.times": None}
        return case.updated(changes)

    def sample(self, curve: Curve, series: Mapping[str, Floats]) -> Floats:
        """Between uniform steps, a straight line keeps their second order."""
        if curve.positions is None:
            return np.interp(curve.times, series["t"], series[curve.column])
        model = np.empty(len(curve.times))
        for position, name in self.probes.items():
            if len(position) == curve.positions.shape[1]:
                here = (curve.positions == position).all(axis=1)
                model[here] = np.interp(curve.times[here], series["t"], series[f"probe_{name}"])
        return model


class Model:
    """Every method that solves is collective."""

    def __init__(self, experiments: Sequence[tuple[Setup, Measurements]]) -> None:
        self.curves: dict[str, Curve] = {}
        """By column, with the experiment's number where several have that column."""
        self.solves = 0
        runs: dict[Setup, _Run] = {}
        counts = Counter(column for _, measured in experiments for column in measured.curves)
        for number, (setup, measured) in enumerate(experiments, start=1):
            run = runs.setdefault(setup, _Run(setup))
            for column, curve in measured.curves.items():
                name = column if counts[column] == 1 else f"{column} ({number})"
                self.curves[name] = run.curves[name] = curve
                for position in [] if curve.positions is None else curve.positions.tolist():
                    run.probes.setdefault(tuple(position), f"profile_{len(run.probes) + 1}")
        self._runs = list(runs.values())
        self._doubts = [doubt for run in self._runs for doubt in _check(run.setup.case, run.times)]
        self.cases = [run.case(run.times) for run in self._runs]

    def check(self, unknowns: int) -> list[str]:
        """Refuse too few data, and list the doubts about the steps."""
        distinct = sum(
            len(np.unique(np.column_stack([c.times, *_axes(c)]), axis=0))
            for c in self.curves.values()
        )
        if distinct < unknowns:
            raise InputError(
                f"cannot fit {unknowns} numbers to data at only {distinct} "
                f"{'times' if distinct > 1 else 'time'}; vary fewer keys"
            )
        return self._doubts

    def solve(self, changes: Mapping[str, Any]) -> list[Result]:
        self.solves += 1
        with np.errstate(all="ignore"):  # a search tries extreme values, and checks the result
            return [
                run.setup.workspace.solve(case.updated(changes))
                for run, case in zip(self._runs, self.cases, strict=True)
            ]

    def sample(self, results: Sequence[Result]) -> Floats:
        found = {
            name: run.sample(curve, result.series)
            for run, result in zip(self._runs, results, strict=True)
            for name, curve in run.curves.items()
        }
        for name, model in found.items():
            if not np.isfinite(model).all():
                raise SolverError(f"{name} is not finite")
        return np.concatenate([found[name] for name in self.curves])

    def predict(self, changes: Mapping[str, Any]) -> Floats:
        return self.sample(self.solve(changes))

    def lines(self, changes: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats]]:
        """The times and values of each curve but a profile, close enough to draw."""
        lines = {}
        for run in self._runs:
            times = run.times[run.times > 0]
            if len(times):
                spread = [space(times[0], times[-1], 100) for space in (np.linspace, np.geomspace)]
                times = np.unique(np.concatenate([times, *(each[1:-1] for each in spread)]))
            case = run.case(times if len(times) else run.times).updated(changes)
            series = run.setup.workspace.solve(case).series
            for name, curve in run.curves.items():
                if curve.positions is None:
                    lines[name] = (series["t"], series[curve.column])
        return lines


def _axes(curve: Curve) -> list[Floats]:
    return [] if curve.positions is None else list(curve.positions.T)


def _check(case: Case, times: Floats) -> list[str]:
    end, steps = case.time.end, case.time.steps
    if times.max() > end * (1 + 1e-9):
        raise InputError(
            f"the data go on to t = {times.max():.12g}, past time.end = {end:.12g}; "
            f"use --set time.end={times.max():.12g}, or check that both are in the same unit"
        )
    if steps is None:
        return []
    early = times[(times > 0) & (times < _RESOLVED_STEPS * end / steps * (1 - 1e-9))]
    if not len(early):
        return []
    advice = f"use --set time.steps={math.ceil(round(_ADVISED_STEPS * end / early.min(), 6))}"
    if times.max() < end / 2:
        advice = f"end the run with the data, by --set time.end={times.max():.12g}"
    return [
        f"The time step {end / steps:.3g} does not resolve the earliest data: {len(early)} of "
        f"{len(times)} times, from t = {early.min():.3g}, lie within the first {_RESOLVED_STEPS} "
        f"steps. That can bias the fit; drop them, or {advice}."
    ]
