"""The first nodes of an interval that chooses its own mesh."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from subdiffx.case import Case
from subdiffx.meshing.features import resolve, smoothed
from subdiffx.meshing.interfaces import COEFFICIENTS, jumping_parts, parts_in_space
from subdiffx.meshing.jumps import find_jumps, values_at
from subdiffx.meshing.ticks import even_ticks, graded_ticks
from subdiffx.runtime.arrays import Floats

_CELLS = 16
_SEARCHED = 256  # pieces; it matters for Python functions, which can only be sampled
_DEFAULT_SPAN = 1000  # of the end over the first row
_GROWTH = 0.4
_FIRST_CELL = 0.5  # of the layer's thickness
_AT_NODE = 1e-3  # of the cell
_FINEST = 1e-11  # of the largest coordinate


def interval_ticks(case: Case) -> Floats:
    """Nodes on the jumps of the data, and cells that grow from these, from peaks and the ends."""
    [(low, high)] = case.domain.bounds
    finest = _FINEST * max(abs(low), abs(high))
    earliest = _earliest_time(case)
    breaks, pieces = _breaks(case, finest), []
    for start, end in pairwise(breaks):
        inward = min(finest, (end - start) / 4)
        first, last = (
            max(_FIRST_CELL * _layer_thickness(case, x, earliest), finest)
            for x in (start + inward, end - inward)
        )
        pieces.append(graded_ticks(start, end, (high - low) / _CELLS, first, last, _GROWTH)[:-1])
    ticks = np.append(np.concatenate(pieces), high)
    for formula in parts_in_space(case, ("capacity", "diffusivity")):
        ticks = resolve(ticks, formula, finest, relative=True)
    for formula in parts_in_space(case, ("velocity", "reaction", "initial", "source")):
        ticks = resolve(ticks, formula, finest, relative=False)
    return _through_probes(smoothed(ticks, np.array(breaks)), case)


def _through_probes(ticks: Floats, case: Case) -> Floats:
    """At a node the error has twice the order that it has within a cell."""
    for x, *_ in sorted(case.output.probes.values()):
        if ticks[0] < x < ticks[-1]:
            after = int(np.searchsorted(ticks, x))
            before, beyond = x - ticks[after - 1], ticks[after] - x
            if min(before, beyond) > _AT_NODE * (before + beyond):
                ticks = np.insert(ticks, after, x)
    return ticks


def _earliest_time(case: Case) -> float:
    """Of a row, or of a step where they are equal."""
    rows, end = case.output.rows, case.time.end
    if isinstance(rows, tuple):
        return min((t for t in rows if t > 0), default=end)
    if isinstance(rows, int):
        return end / rows
    return end / (case.time.steps or _DEFAULT_SPAN) if rows is None else rows.first


def _breaks(case: Case, finest: float) -> list[float]:
    [(low, high)] = case.domain.bounds
    ticks = even_ticks(low, high, _SEARCHED)
    found: list[float] = []
    for formula in jumping_parts(case, (*COEFFICIENTS, "initial", "source")):
        pieces, fractions = find_jumps(formula, ticks[:-1, None], ticks[1:, None])
        found += (ticks[pieces] + fractions * np.diff(ticks)[pieces]).tolist()
    breaks = [low]
    for x in sorted(found):
        if breaks[-1] + finest < x < high - finest:
            breaks.append(float(f"{x:.14g}"))  # as the user wrote it
    return [*breaks, high]


def _layer_thickness(case: Case, x: float, t: float) -> float:
    """sqrt(D / (sum_k c_k t^-alpha_k + |dR/du|)), or D / |v| if that is less: a first guess.

    It is the least for the values of u that the data name.
    """

    def value(datum: Any, u: float = 0.0, *, slope: bool = False) -> float:
        while isinstance(datum, tuple):
            datum = datum[0]
        formula = case.formula(datum or 0.0, reaction=slope)
        formula = formula.derivative("u") if slope else formula
        return float(values_at(formula, np.array([[x]]), t=t, u=u)[0])

    here = [table for table in case.regions.values() if value(table.where)]

    def setting(key: str) -> Any:
        given = (getattr(table, key) for table in (*here, case.equation))
        return next((datum for datum in given if datum is not None), None)

    capacity, orders = setting("capacity"), case.orders
    capacities = capacity if isinstance(capacity, tuple) else (capacity,) * len(orders)
    storing = sum(value(c) * t**-alpha for c, alpha in zip(capacities, orders, strict=True))
    speed = abs(value(setting("velocity")))

    def thickness(u: float) -> float:
        rate = storing + abs(value(setting("reaction"), u, slope=True))
        diffusivity = value(setting("diffusivity"), u)
        if not (0 < diffusivity < math.inf and 0 < rate < math.inf):
            return math.inf
        return min(math.sqrt(diffusivity / rate), diffusivity / speed if speed > 0 else math.inf)

    outside = (table.ambient or table.value for table in case.conditions.values())
    return min(map(thickness, {0.0, value(setting("initial")), *map(value, outside)}))
