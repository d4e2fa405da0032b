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
from subdiffx.stepping.controlled.timeline import Timeline

Box = dict[str, tuple[float, float]]

_DRIVING = ("source", "reaction", "value", "inflow", "total_inflow", "ambient")
_DORMANT, _FAINT = 1e-12, 1e-6  # shares of the data's peak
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
    onsets = [0.0, 0.0]
    if events.features and not anywhere(space.comm, problem.initial.any()):
        onsets = _onsets(
            data_formulas(case), events, end, bounding_box(space.comm, space.mesh.geometry.x)
        )
    return Timeline(end, row_times(case) or [], snapshot_times(case), events, *onsets)


def _onsets(formulas: Mapping[str, Formula], events: Events, end: float, box: Box) -> list[float]:
    """Until when all data stay under a `_DORMANT` share of their peaks, and a `_FAINT` one."""
    approaches = [t - width * np.linspace(0, 20, 161) for _, t, width in events.features[:100]]
    times = np.unique(np.clip(np.concatenate([np.linspace(0, end, 200), *approaches]), 0, end))
    onsets = np.full(2, end)
    for key, formula in formulas.items():
        if key.rpartition(".")[2] in _DRIVING:
            place = box | {"u": (0.0, 0.0)}
            at = formula.bounds(place | {"t": (times, times)})
            until = formula.bounds(place | {"t": (0 * times, times)})
            if at is None or until is None:
                return [0.0, 0.0]
            peak = np.maximum(-at.low, at.high).max()
            if not np.isfinite(peak):
                return [0.0, 0.0]
            so_far = np.broadcast_to(np.maximum(-until.low, until.high), times.shape)
            quiet = [times[so_far <= share * peak].max(initial=0.0) for share in (_DORMANT, _FAINT)]
            onsets = np.minimum(onsets, quiet)
    return list(onsets.tolist())


def bounding_box(comm: Comm, points: Floats) -> Box:
    corners = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, corners, op=MPI.MAX)
    return {axis: (-low, high) for axis, low, high in zip("xyz", *corners.tolist(), strict=True)}
