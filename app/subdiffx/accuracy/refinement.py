"""`domain.tolerance`: solve, estimate, mark and refine, until every column meets it."""

import math
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from subdiffx.accuracy.allowance import SAFETY, Scales, Worst
from subdiffx.accuracy.marking import run_and_mark
from subdiffx.accuracy.meshes import ReferenceMesh, divisible, fitted
from subdiffx.accuracy.variants import at_degree, examined, solved, with_controlled_steps
from subdiffx.case import Case
from subdiffx.meshing.bisection import bisect, edges_of
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.whole import WholeMesh
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.runtime.parallel import note
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.footprint import TooLargeError
from subdiffx.stepping.controlled.plan import StepPlan

_MOST_ROUNDS = 30
# The time.tolerance of trials can be loose, since both meshes take the same steps.
_LOOSER_STEPS = 10  # than domain.tolerance
_LOOSEST_STEPS = 1e-3
_ROOM = 0.8  # of the tolerance: where u is rough, the estimate is a little short of the error
_RESOLVED = 0.05  # above this error a layer may still be hidden, and progress not show
_SEARCHING_ROUNDS = 10
_QUIET_ROUNDS = 2  # of an interval that chooses its own mesh
_PROGRESS = 0.85
_RINGING_STEPS = 10
_PATIENCE = 3  # rounds without progress


@dataclass(frozen=True, eq=False)
class ChosenMesh:
    base: WholeMesh
    """Before it is fitted to the interfaces."""
    cache: SolveCache
    report: dict[str, Any]
    """The `refinement` of summary.json."""
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class _Round:
    base: WholeMesh
    cache: SolveCache
    unknowns: int
    worst: Worst
    times: Floats
    counts: Indices
    """On rank 0, how often to halve each cell of the base."""
    plan: StepPlan | None


def choose_mesh(case: Case, base: WholeMesh, *, refine: bool = True) -> ChosenMesh:
    """Refine `base` to the case's tolerance, or only check it. Collective."""
    tolerance = case.domain.tolerance
    assert tolerance is not None
    start, loose = base, min(_LOOSER_STEPS * tolerance, _LOOSEST_STEPS)
    if case.time.steps is None:
        case = with_controlled_steps(case, loose)
    rounds: list[dict[str, float]] = []
    best: _Round | None = None
    plan: StepPlan | None = None
    obstacle, idle = "", 0
    try:
        for number in count(1):
            latest = _try_mesh(case, base, _ROOM * tolerance, plan)
            error = latest.worst.error
            rounds.append({"unknowns": latest.unknowns, "error": error})
            plan = latest.plan if error < _RESOLVED else None
            stuck = error > _PROGRESS * best.worst.error if best else not refine
            if stuck and error > tolerance and _may_ring(case, latest.worst.t):
                note(base.comm, "The first equal steps hide the mesh's error; trying chosen steps.")
                case = with_controlled_steps(case, loose, latest.times)
                return choose_mesh(case, start, refine=refine)
            unresolved = min(error, best.worst.error if best else error) > _RESOLVED
            searching = unresolved and number <= _SEARCHING_ROUNDS
            if best is None or searching or error < _PROGRESS * best.worst.error:
                idle = 0
            else:
                idle += 1
            if best is None or searching or error < best.worst.error:
                best = latest
            if not case.domain.chooses_cells or number > _QUIET_ROUNDS:
                note(
                    base.comm, f"On {latest.unknowns:,} unknowns the mesh error is {latest.worst}."
                )
            if error <= _ROOM * tolerance:
                break
            if not refine:
                obstacle = "a resumed run keeps its mesh. Run it anew, without --resume"
            elif idle >= _PATIENCE or number == _MOST_ROUNDS:
                obstacle = "refining has stopped paying, as it does where a column has no limit"
            else:
                base, obstacle = _refined(case, latest, everywhere=idle > 1)
            if obstacle:
                break
    except TooLargeError as error:
        if best is None:
            raise InputError(
                f"domain.tolerance needs a solve at a degree higher: {error}"
            ) from None
        obstacle = "a finer mesh could not be checked within the memory"
    except SolverError as error:
        obstacle = f"a trial on a finer mesh failed at {error}"
        if best is None:  # the run itself will say why, and keep its rows
            report = {"tolerance": tolerance, "met": False, "rounds": rounds}
            doubt = f"The mesh was not checked against domain.tolerance: a trial failed at {error}"
            return ChosenMesh(base, fitted(base, case), report, [doubt])
    assert best is not None
    if best.worst.error <= tolerance:
        obstacle = ""
    report = {"tolerance": tolerance, "met": not obstacle, **best.worst._asdict(), "rounds": rounds}
    doubt = (
        f"domain.tolerance = {tolerance:g} was not met: on {best.unknowns:,} unknowns the "
        f"estimated mesh error is {best.worst}, and {obstacle}."
    )
    return ChosenMesh(best.base, best.cache, report, [doubt] if obstacle else [])


def _may_ring(case: Case, t: float) -> bool:
    """The first equal steps carry the stiffest modes along, and these draw cells to no purpose."""
    return case.time.steps is not None and t <= _RINGING_STEPS * case.time.end / case.time.steps


def _try_mesh(case: Case, base: WholeMesh, tolerance: float, plan: StepPlan | None) -> _Round:
    cache, reference = fitted(base, case), ReferenceMesh.of(base, case)
    trial = solved(case, cache, plan)
    if trial.stepper.statistics().get("repeats"):  # its early rows come from steps since given up
        trial = solved(case, cache, trial.planner.plan)
    scales, unknowns = Scales.of(trial), trial.space.unknowns
    rows = compared = trial.series.rows
    plan = trial.planner.plan
    del trial
    # Whole cells follow a curved interface only roughly, which a higher degree does not mend.
    if has_interfaces := base.comm.bcast(len(reference.crossed) > 0):
        compared, tolerance = solved(case, reference.cache, plan).series.rows, tolerance / 2
    finer, counts = examined(
        at_degree(case, case.domain.degree + 1),
        reference.cache,
        plan,
        lambda run: run_and_mark(run, compared, scales, tolerance, reference.parents),
    )
    if has_interfaces and scales.worst(SAFETY * (rows - compared)).error > tolerance:
        counts[reference.crossed] = np.maximum(counts[reference.crossed], finer.space.dimension)
    worst = scales.worst(SAFETY * (rows - finer.series.rows))
    return _Round(base, cache, unknowns, worst, scales.times, counts, plan)


def _refined(case: Case, latest: _Round, *, everywhere: bool) -> tuple[WholeMesh, str]:
    """The next mesh, or why there is none. When marking has not helped, it may be misled."""
    most, obstacle = case.domain.max_unknowns or math.inf, ""

    def refine(mesh: SerialMesh) -> SerialMesh:
        nonlocal obstacle
        counts = np.maximum(latest.counts, int(everywhere)) * divisible(mesh)
        obstacle = "its cells cannot be smaller in double precision"
        scale = latest.unknowns / _unknowns(mesh, case.domain.degree)
        while counts.any():
            finer = bisect(mesh, counts).mesh
            if scale * _unknowns(finer, case.domain.degree) <= most:
                obstacle = ""
                return finer
            obstacle = f"a finer mesh would exceed domain.max_unknowns = {most:,}"
            counts = np.maximum(counts - 1, 0)
        return mesh

    base = latest.base.changed(refine)
    return base, base.comm.bcast(obstacle)


def _unknowns(mesh: SerialMesh, degree: int) -> int:
    """Of Lagrange elements of degree 1 to 3."""
    unknowns = len(np.unique(mesh.vertices))
    if degree > 1:
        unknowns += (degree - 1) * len(edges_of(mesh.vertices))
    if degree == 3:  # one for each triangle
        unknowns += (0, 1, 2)[mesh.shape.dim - 1] * len(mesh.cells)
    return unknowns
