"""The events in the data of a case, on its mesh."""

from collections.abc import Iterator, Mapping

from mpi4py import MPI

import numpy as np

from subdiffx.case import Case, Formula
from subdiffx.case.events import Events, Switch, find_events
from subdiffx.case.sections.numerics import DEFAULT_TOLERANCE
from subdiffx.fem.facets import facet_nodes
from subdiffx.fem.problem import Problem
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import Comm, anywhere
from subdiffx.solving.schedule import row_times, snapshot_times
from subdiffx.stepping.controlled.timeline import ONSET_SHARES, Timeline

Box = dict[str, tuple[float, float]]

_DRIVING = ("source", "reaction", "value", "inflow", "total_inflow", "ambient")
_SEARCHES = 8  # of 64 times each, which leaves 4e-15 of the run
_ULPS = 4 * np.finfo(float).eps


def data_formulas(case: Case) -> dict[str, Formula]:
    """Every formula of the equation, the regions and the boundaries, by its key."""
    sections = {"equation": case.equation}.items()
    named = [
        (f"{kind}.{name}", each)
        for kind in ("regions", "boundary")
        for name, each in getattr(case, kind).items()
    ]
    return {
        key: case.formula(datum, reaction=role == "reaction")
        for place, section in (*sections, *named)
        for role, value in section
        if role in (*_DRIVING, "transfer", "diffusivity", "velocity")
        for key, datum in _entries(f"{place}.{role}", value)
    }


def _entries(key: str, value: object) -> Iterator[tuple[str, float | str]]:
    if isinstance(value, tuple):
        for index, entry in enumerate(value):
            yield from _entries(f"{key}.{index}", entry)
    elif value is not None:
        yield key, value  # type: ignore[misc]


def case_events(case: Case, problem: Problem) -> Events:
    """Those that the expressions show, and the switches that the case names."""
    space, end = problem.assembler.space, case.time.end
    changing = {key: each for key, each in data_formulas(case).items() if "t" in each.variables}
    places: dict[str, list[Box]] = {}
    for name, facets in problem.layout.boundaries.items():
        if keys := [key for key in changing if key.rpartition(".")[0] == f"boundary.{name}"]:
            box = bounding_box(space.comm, facet_nodes(space, facets).x.reshape(-1, 3))
            # In one dimension a boundary is one or two points, and nothing lies between them.
            ends = [box | {"x": (x, x)} for x in set(box["x"])] if space.axes == 1 else [box]
            places |= dict.fromkeys(keys, ends)
    box, tolerance = bounding_box(space.comm, space.mesh.geometry.x), case.time.tolerance
    events = find_events(changing, end, box, places, tolerance=tolerance or DEFAULT_TOLERANCE)
    switches = list(events.switches)
    for t in case.time.switches:
        if 0 < t < end * (1 - _ULPS) and not any(s.before <= t <= s.after for s in switches):
            switches.append(Switch(t, t * (1 - _ULPS), t * (1 + _ULPS), True))
    before_end = end * (1 - _ULPS) if end in case.time.switches else end
    return events._replace(
        switches=tuple(sorted(switches)), before_end=min(before_end, events.before_end)
    )


def make_timeline(case: Case, problem: Problem) -> Timeline:
    events, end, space = case_events(case, problem), case.time.end, problem.assembler.space
    rows, snapshots = row_times(case) or [], snapshot_times(case)
    onsets = np.zeros(len(ONSET_SHARES))
    if not anywhere(space.comm, problem.initial.any()):
        box = bounding_box(space.comm, space.mesh.geometry.x)
        first = min(t for t in (*rows[:1], *snapshots, end) if t > 0)
        onsets = _onsets(data_formulas(case), events, box, first, end)
    return Timeline(end, rows, snapshots, events, onsets.tolist())


def _onsets(
    formulas: Mapping[str, Formula], events: Events, box: Box, first: float, end: float
) -> Floats:
    """Until when all data stay under each of the `ONSET_SHARES` of their peaks.

    A power of t rises over decades, and the rows in those, from `first`, are owed their accuracy.
    """
    times = np.r_[np.linspace(0, end, 200), [feature.time for feature in events.features[:100]]]
    onsets, place = np.full(len(ONSET_SHARES), end), box | {"u": (0.0, 0.0)}
    for key, formula in formulas.items():
        if key.rpartition(".")[2] not in _DRIVING:
            continue
        peak = _largest(formula, place, times, times).max()
        if not np.isfinite(peak):
            return np.zeros(len(onsets))
        quiet, width = 0 * onsets, end
        for _ in range(_SEARCHES if "t" in formula.variables else int(peak == 0)):
            ends = np.minimum(quiet[:, None] + width * np.arange(1, 65) / 64, end)
            low = _largest(formula, place, 0 * ends, ends) <= peak * np.c_[list(ONSET_SHARES)]
            quiet, width = np.maximum(quiet, (ends * low).max(axis=1)), width / 64
        if quiet[0] < quiet[-1] / 10 and all(each.key != key for each in events.features):
            quiet = np.sort(np.where(quiet < first, quiet, 0.0))
        onsets = np.minimum(onsets, quiet)
    return onsets


def _largest(formula: Formula, place: Box, start: Floats, end: Floats) -> Floats:
    """A bound on its magnitude over each span of time."""
    return np.broadcast_to(formula.largest(place | {"t": (start, end)}), end.shape)


def bounding_box(comm: Comm, points: Floats) -> Box:
    corners = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, corners, op=MPI.MAX)
    return {axis: (-low, high) for axis, low, high in zip("xyz", *corners.tolist(), strict=True)}
