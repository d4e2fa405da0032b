"""The case's prediction of the measured points, with one solve for each set of conditions."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from subdiffx.case import Case
from subdiffx.fitting.measurements import Curve, Measurements
from subdiffx.fitting.objective import LOOSEST_TOLERANCE, label_of
from subdiffx.fitting.setups import Meshes, Setup
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.stepping.controlled.plan import StepPlan

_RESOLVED_STEPS = 5
_ADVISED_STEPS = 10
_ROUGH_TOLERANCE = 5e-3
_TIGHTEST_TOLERANCE = 1e-10
_MORE_STEPS = 4


class Grade(Enum):
    """How well the equation is solved."""

    ROUGH = auto()
    """With fewer steps where they are chosen, which is enough to come near a minimum."""
    ASKED = auto()
    FINER_STEPS = auto()

    def settings(self, case: Case) -> dict[str, Any]:
        steps, tolerance = case.time.steps or 0, case.time.tolerance or 0.0
        if self is Grade.ROUGH and 0 < tolerance < _ROUGH_TOLERANCE:
            return {"time.tolerance": _ROUGH_TOLERANCE}
        if self is Grade.FINER_STEPS and steps:
            return {"time.steps": _MORE_STEPS * steps, "solver.history": None}
        if self is Grade.FINER_STEPS:
            return {"time.tolerance": max(tolerance / 10, _TIGHTEST_TOLERANCE)}
        return {}


@dataclass(eq=False)
class _Run:
    setup: Setup
    meshes: Meshes | None
    curves: dict[str, Curve] = field(default_factory=dict)
    probes: dict[tuple[float, ...], str] = field(default_factory=dict)
    """The names of those that the profiles need, by position."""
    plans: dict[str, StepPlan | None] = field(default_factory=dict)
    """The steps that were taken, by the label of the changes to the case."""
    unknowns: int = 0

    @property
    def times(self) -> Floats:
        return np.unique(np.concatenate([curve.times for curve in self.curves.values()]))

    def case(self, times: Floats) -> Case:
        """With the probes of the profiles."""
        case = self.setup.read_at(times)
        added = {name: position for position, name in self.probes.items()}
        return case.updated({"output.probes": case.output.probes | added}) if added else case

    def solve(
        self, case: Case, changes: Mapping[str, Any], like: Mapping[str, Any] | None, grade: Grade
    ) -> dict[str, Floats]:
        assert self.meshes is not None
        settings = grade.settings(case)
        plan = None if like is None else self.plans.get(label_of({**like, **settings}))
        case = case.updated({**changes, **settings})
        simulation, plan = self.meshes.held.follow(case, plan)
        self.plans[label_of({**changes, **settings})] = plan
        self.unknowns = simulation.space.unknowns
        return simulation.series.by_column()

    def on_both_meshes(self, case: Case) -> list[dict[str, Floats]]:
        """The series on the finer mesh and on the held one, with the same rough steps."""
        assert self.meshes is not None
        case = case.updated(Grade.ROUGH.settings(case))
        # Nothing takes a slope of these, and the basis of a finer mesh is large enough as it is.
        loose = (
            case.updated({"solver.tolerance": LOOSEST_TOLERANCE}) if case.time.tolerance else case
        )
        finer, plan = self.meshes.finer.follow(loose, None)
        return [each.series.by_column() for each in (finer, self.meshes.held.follow(case, plan)[0])]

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

    def __init__(
        self,
        experiments: Sequence[tuple[Setup, Measurements]],
        meshes: Mapping[Setup, Meshes] | None = None,
    ) -> None:
        """Given `meshes` serve until others are chosen anew."""
        self.curves: dict[str, Curve] = {}
        """By column, with the experiment's number where several have that column."""
        self.solves = 0
        runs: dict[Setup, _Run] = {}
        counts = Counter(column for _, measured in experiments for column in measured.curves)
        for number, (setup, measured) in enumerate(experiments, start=1):
            run = runs.setdefault(setup, _Run(setup, (meshes or {}).get(setup)))
            for column, curve in measured.curves.items():
                name = column if counts[column] == 1 else f"{column} ({number})"
                self.curves[name] = run.curves[name] = curve
                for position in [] if curve.positions is None else curve.positions.tolist():
                    run.probes.setdefault(tuple(position), f"profile_{len(run.probes) + 1}")
        self._runs = list(runs.values())
        self._doubts = [doubt for run in self._runs for doubt in _check(run.setup.case, run.times)]
        self.cases = [run.case(run.times) for run in self._runs]
        self.has_rough = any(Grade.ROUGH.settings(case) for case in self.cases)
        self.chooses_meshes = any(setup.chooses_mesh for setup in runs)

    @property
    def unknowns(self) -> int:
        return sum(run.unknowns for run in self._runs)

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

    def choose_meshes(self, changes: Mapping[str, Any], *, anew: bool) -> None:
        for run, case in zip(self._runs, self.cases, strict=True):
            if anew or run.meshes is None:
                run.meshes = run.setup.meshes_for(case.updated(changes))

    def predict(
        self, changes: Mapping[str, Any], like: Mapping[str, Any] | None, grade: Grade = Grade.ASKED
    ) -> Floats:
        """With the time steps of the earlier solve `like`, if they suit."""
        self.solves += 1
        with np.errstate(all="ignore"):  # a search tries extreme values, and checks the result
            pairs = zip(self._runs, self.cases, strict=True)
            return self._sample([run.solve(case, changes, like, grade) for run, case in pairs])

    def mesh_effect(self, changes: Mapping[str, Any]) -> Floats:
        """What a finer mesh adds to the prediction."""
        self.solves += 2
        pairs = zip(self._runs, self.cases, strict=True)
        finer, held = zip(
            *(run.on_both_meshes(case.updated(changes)) for run, case in pairs), strict=True
        )
        return self._sample(finer) - self._sample(held)

    def _sample(self, series: Sequence[Mapping[str, Floats]]) -> Floats:
        found = {
            name: run.sample(curve, each)
            for run, each in zip(self._runs, series, strict=True)
            for name, curve in run.curves.items()
        }
        for name, model in found.items():
            if not np.isfinite(model).all():
                raise SolverError(f"{name} is not finite")
        return np.concatenate([found[name] for name in self.curves])

    def lines(self, changes: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats]]:
        """The times and values of each curve but a profile, close enough to draw."""
        lines = {}
        for run in self._runs:
            times = run.times[run.times > 0]
            if len(times):
                spread = [space(times[0], times[-1], 100) for space in (np.linspace, np.geomspace)]
                times = np.unique(np.concatenate([times, *(each[1:-1] for each in spread)]))
            series = run.solve(
                run.case(times if len(times) else run.times), changes, None, Grade.ASKED
            )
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
