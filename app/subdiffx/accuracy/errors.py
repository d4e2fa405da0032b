"""The error of each number of a finished run, from its steps and from its mesh."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from subdiffx.accuracy.allowance import SAFETY, Scales, Worst
from subdiffx.accuracy.chooser import MeshedSimulation
from subdiffx.accuracy.meshes import reference_cache
from subdiffx.accuracy.variants import at_degree, solved, with_controlled_steps
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError
from subdiffx.solving.simulation import Simulation

_MARGIN = 100  # of a run's error over that of its reference
_LEAST_MARGIN = 10
_FIRST_TOLERANCE = 1e-6
_SECOND_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class SeriesErrors:
    table: Floats
    """The series' times, and the absolute error of each other number."""
    worst: dict[str, Worst]
    """The largest part that comes from the "time" steps, and from the "mesh"."""
    last: dict[str, Worst]
    """The same in the last row."""


def time_reference(run: Simulation) -> Simulation:
    """The same rows on the same mesh, with steps that make a far smaller error."""
    case, times = run.case, run.series.rows[:, 0]
    if case.time.tolerance is not None:
        try:
            return solved(with_controlled_steps(case, case.time.tolerance / _MARGIN), run.cache)
        except SolverError:  # rounding may allow no more than this
            return solved(
                with_controlled_steps(case, case.time.tolerance / _LEAST_MARGIN), run.cache
            )
    reference = solved(with_controlled_steps(case, _FIRST_TOLERANCE, times), run.cache)
    errors = Scales.of(reference).relative(run.series.rows - reference.series.rows)
    begun = reference.series.rows[1:, 1:].any(axis=1)  # rows of zeros are exact at any tolerance
    if (errors[1:].max(axis=1)[begun] <= _LEAST_MARGIN * _FIRST_TOLERANCE).any():
        with suppress(SolverError):
            return solved(with_controlled_steps(case, _SECOND_TOLERANCE, times), run.cache)
    return reference


def series_errors(run: MeshedSimulation, in_time: Simulation) -> SeriesErrors:
    """Against the `time_reference`, and a run on the reference mesh.

    The two parts keep their signs until they are added, since they often cancel.
    """
    # Equal steps err nearly alike on both meshes, and on a large one they are the cheaper.
    coarse = run if run.case.time.steps and run.space.dimension > 1 else in_time
    cache = reference_cache(run.case, run.cache, run.chosen.base if run.chosen else None)
    fine = solved(at_degree(coarse.case, run.case.domain.degree + 1), cache, coarse.planner.plan)
    time = run.series.rows - in_time.series.rows
    mesh = coarse.series.rows - fine.series.rows
    table = SAFETY * np.abs(time + mesh)
    table[:, 0] = run.series.rows[:, 0]
    scales, parts = Scales.of(in_time), {"time": time, "mesh": mesh}
    worst, last = (
        {source: scales.worst(SAFETY * part, first_row) for source, part in parts.items()}
        for first_row in (1, -1)
    )
    return SeriesErrors(table, worst, last)
