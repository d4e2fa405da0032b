"""How the error at the end time falls with the step, or with the size of the cells."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

from subdiffx.accuracy.chooser import MeshChooser
from subdiffx.accuracy.variants import on_same_mesh
from subdiffx.case import Case
from subdiffx.convergence.nesting import Patchwork
from subdiffx.convergence.rates import remaining_error, slope
from subdiffx.convergence.solutions import Solution, final_solution
from subdiffx.meshing import Description, describe, load_domain
from subdiffx.meshing.recipe import halved
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.runtime.machine import Machine
from subdiffx.runtime.parallel import Comm, hushed, together, warn
from subdiffx.schemes import SCHEMES
from subdiffx.solving.cache import SolveCache
from subdiffx.solving.footprint import check_memory

_REFERENCE_SCHEME = "bdf2"  # second order, and it never rings
_REFERENCE_FACTOR = 16
_CHEAP_UNKNOWNS = 300_000
_SIMPLICES = ("triangle", "tetrahedron")
_STALLED = 2  # the error over what is left of the studied one
_TRUSTED = 10  # an error over that of the reference

Announce = Callable[[str], None]


@dataclass(frozen=True)
class ErrorCurve:
    """The errors of one scheme, from the coarsest run to the finest."""

    scheme: str
    order: int
    counts: list[int]
    """Of steps or of cells."""
    sizes: list[float]
    """Of the step or of the largest cell."""
    errors: list[float]

    @property
    def rates(self) -> list[float | None]:
        pairs = zip(pairwise(self.sizes), pairwise(self.errors), strict=True)
        return [None, *(slope(sizes, errors) for sizes, errors in pairs)]


@dataclass
class Study:
    in_time: bool
    reference: str
    norm: float = 0.0
    """The L2 norm of the finest solution."""
    curves: list[ErrorCurve] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """What the reader must know to trust the errors."""


def study_time(
    case: Case,
    comm: Comm,
    steps: Sequence[int],
    schemes: Sequence[str],
    reference_steps: int | None,
    announce: Announce,
) -> Study:
    """Errors of rising `steps`, against `reference_steps`, else `exact`, else a finer run."""
    if reference_steps is None and case.equation.exact is None:
        reference_steps = _REFERENCE_FACTOR * steps[-1]
    case, cache = _bare(case, exact=reference_steps is None), _mesh_of(case, comm)

    def solve(scheme: str, count: int, *, quiet: bool = True) -> Solution:
        changed = on_same_mesh(
            case, {"time.scheme": scheme, "time.steps": count, "time.tolerance": None}
        )
        return _solve(changed, cache, f"{scheme} with {count:,} steps", quiet=quiet)

    study, reference, doubt = Study(True, "equation.exact"), None, 0.0
    if reference_steps is not None:
        study.reference = f"{_REFERENCE_SCHEME} with {reference_steps:,} steps on the same mesh"
        announce(f"the reference: {study.reference}")
        reference = solve(_REFERENCE_SCHEME, reference_steps, quiet=False)
        change = solve(_REFERENCE_SCHEME, steps[-1]).distance(reference.values)
        doubt = change / ((reference_steps / steps[-1]) ** SCHEMES[_REFERENCE_SCHEME].order - 1)
    sizes = [case.time.end / count for count in steps]
    for scheme in schemes:
        announce(f"{scheme} with {', '.join(map(str, steps))} steps")
        runs = [solve(scheme, count, quiet=count < steps[-1]) for count in steps]
        errors = [run.distance(reference.values) if reference else run.error for run in runs]
        curve = ErrorCurve(scheme, SCHEMES[scheme].order, list(steps), sizes, errors)
        changes = [finer.distance(run.values) for run, finer in pairwise(runs)]
        _add(study, case, curve, runs[-1], [] if reference else changes)
        if _TRUSTED * doubt > min(errors) > _noise(study, case):
            study.remarks.append(
                f"The reference has an error of about {doubt:.1e} itself, which blurs the "
                f"smallest error of {scheme}. Raise --reference."
            )
    return study


def study_space(case: Case, comm: Comm, meshes: int, announce: Announce) -> Study:
    """Errors on the case's mesh and on its halvings, against `exact` or else a finer mesh."""
    exact = case.equation.exact is not None
    case, first = _bare(case, exact=exact), _mesh_of(case, comm).domain(case)
    check = partial(check_memory, case, Machine.of(comm))
    start = describe(first)
    last = meshes - 1 if exact else _reference_level(case, start, meshes)
    counts = [start.cells * 2 ** (start.dimension * level) for level in range(last + 1)]
    with together(comm):  # before any time is spent on the coarser ones
        try:
            check(counts[-1], start.dimension)
        except InputError as error:
            raise InputError(f"--refine {meshes} halves the mesh {last} times: {error}") from None

    def solve(level: int) -> Solution:
        announce(name := f"on {counts[level]:,} cells")
        with hushed():
            if level and case.domain.is_even_grid:
                domain = load_domain(case, comm, refinements=level)
            else:
                domain = halved(first, level) if level else first
        return _solve(case, SolveCache(domain, comm), name, quiet=level < last)

    coarser = [Patchwork.of(case, solve(level), level) for level in range(min(meshes, last))]
    finest = solve(last)
    fields = [each.on(case, finest.space, last) for each in coarser]
    if exact:
        study = Study(False, "equation.exact")
        errors = [*(each.error for each in coarser), finest.error]
        changes = [finest.norm(b - a) for a, b in pairwise([*fields, finest.values])]
    else:
        study = Study(False, f"the same steps on {counts[-1]:,} cells")
        errors, changes = [finest.distance(values) for values in fields], []
    # Not measured anew: the first cut of a tetrahedron can make a longer edge than half its own.
    sizes = [start.largest_cell / 2**level for level in range(meshes)]
    curve = ErrorCurve(
        case.time.scheme or "error-controlled",
        case.domain.degree + 1,
        counts[:meshes],
        sizes,
        errors,
    )
    _add(study, case, curve, finest, changes)
    if last == meshes and errors[-1] > _noise(study, case):
        study.remarks.append(
            "To save time the reference is only one halving beyond the last mesh, so the last "
            f"error reads low (by up to {2**-curve.order:.0%} at full order) and its rate high."
        )
    return study


def _mesh_of(case: Case, comm: Comm) -> SolveCache:
    """The mesh that a run of the case would use."""
    cache = SolveCache(None, comm)
    chosen = MeshChooser(cache).choose(case)
    for doubt in chosen.warnings if chosen else []:
        warn(comm, doubt)
    return chosen.cache if chosen else cache


def _reference_level(case: Case, start: Description, meshes: int) -> int:
    """Two halvings beyond the last mesh where that is cheap, or else one."""
    per_vertex = math.factorial(start.dimension) if start.cell_type in _SIMPLICES else 1
    unknowns = (
        start.cells / per_vertex * (case.domain.degree * 2 ** (meshes + 1)) ** start.dimension
    )
    return meshes + 1 if unknowns <= _CHEAP_UNKNOWNS else meshes


def _bare(case: Case, *, exact: bool) -> Case:
    """Without what would be measured at each step for nothing."""
    unused = ["output.probes", "output.averages", *([] if exact else ["equation.exact"])]
    return case.updated(dict.fromkeys([*unused, "output.derived"]) | {"output.rows": 1})


def _solve(case: Case, cache: SolveCache, name: str, *, quiet: bool) -> Solution:
    try:
        with hushed() if quiet else nullcontext():
            return final_solution(case, cache)
    except SolverError as error:
        raise SolverError(f"solving {name}: {error}") from error


def _noise(study: Study, case: Case) -> float:
    return case.solver.tolerance * study.norm


def _add(
    study: Study, case: Case, curve: ErrorCurve, finest: Solution, changes: list[float]
) -> None:
    """Record a curve. The `changes` from run to run tell its own error from the other one."""
    study.curves.append(curve)
    study.norm = finest.norm(finest.values)
    last = curve.errors[-1]
    subject = f"The last error of {curve.scheme}" if study.in_time else "The last error"
    if last <= _noise(study, case):
        study.remarks.append(f"{subject} is within solver.tolerance, so its rate means nothing.")
    elif changes and last > _STALLED * (own := remaining_error(curve.sizes, changes, curve.order)):
        cause, other, remedy = "steps", "mesh", "Refine it, or leave it out with --reference N"
        if not study.in_time:
            cause, other, remedy = (
                "mesh",
                "time step",
                ("Raise time.steps" if case.time.steps else "Lower time.tolerance"),
            )
        study.remarks.append(
            f"{subject} stalls: only about {own:.1e} of {last:.1e} comes from the {cause}. The "
            f"{other} dominates, unless equation.exact does not solve this case. {remedy}."
        )
