"""Putting cell faces on the edges of `where` regions, and on the jumps of coefficients."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from subdiffx.case import Case, Formula
from subdiffx.meshing.bisection import Refined, bisect, cut, edges_of
from subdiffx.meshing.jumps import find_jumps, may_jump, spatial_parts
from subdiffx.meshing.serial import SerialMesh
from subdiffx.runtime.arrays import Indices, Mask

COEFFICIENTS = ("where", "capacity", "diffusivity", "velocity", "reaction")
_ON_VERTEX = 1e-7  # of an edge's length
_PASSES = {1: 100, 2: 4, 3: 3}  # each cuts an edge once, and makes new edges
_SEARCH_DEPTH = 14  # halvings of a cell's size
_MOST_SEARCHED = 2000


def interfaces_of(case: Case, keys: Sequence[str] = COEFFICIENTS) -> tuple[Formula, ...]:
    """The parts of a case's data, under `keys`, that may jump in space."""
    everywhere = np.full((1, 3), np.inf)
    return tuple(
        part
        for part in parts_in_space(case, keys)
        if (jumps := may_jump(part, -everywhere, everywhere)) is None or jumps.any()
    )


def parts_in_space(case: Case, keys: Sequence[str]) -> tuple[Formula, ...]:
    """The parts of a case's data, under `keys`, that depend on position alone."""
    parts = (
        part
        for table in (case.equation, *case.regions.values())
        for key in keys
        for datum in _leaves(getattr(table, key, None))
        for part in spatial_parts(case.formula(datum, reaction=key == "reaction"))
    )
    return tuple(dict.fromkeys(parts))


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for entry in value:
            yield from _leaves(entry)
    elif value is not None:
        yield value


def fit_to(mesh: SerialMesh, interfaces: Sequence[Formula]) -> Refined:
    """Cut each edge where an interface crosses it. A curved interface becomes a polygon."""
    fitted = Refined.unchanged(mesh)
    for formula in interfaces:
        if mesh.shape.dim > 1:
            fitted = fitted.then(_uncover(fitted.mesh, formula))
        for _ in range(_PASSES[mesh.shape.dim]):
            points, edges = fitted.mesh.points, edges_of(fitted.mesh.vertices)
            rows, fractions = find_jumps(formula, *points[edges.T])
            inside = np.abs(fractions - 0.5) < 0.5 - _ON_VERTEX
            rows, fractions = rows[inside], fractions[inside]
            if not len(rows):
                break
            rows, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
            fitted = fitted.then(cut(fitted.mesh, edges[rows], fractions[firsts + counts // 2]))
    return fitted


def crossed_cells(mesh: SerialMesh, interfaces: Sequence[Formula]) -> Mask:
    """The cells that an interface passes through."""
    return np.bincount(fit_to(mesh, interfaces).parents) > 1


def _uncover(mesh: SerialMesh, formula: Formula) -> Refined:
    """Refine around an inclusion that is so small that no edge meets it, until one does."""
    refined = Refined.unchanged(mesh)
    cells: Indices = np.arange(len(mesh.cells))
    for _ in range(_SEARCH_DEPTH):
        mesh = refined.mesh
        corners = mesh.points[mesh.vertices[cells]]
        low, high = corners.min(axis=1), corners.max(axis=1)
        margin = _ON_VERTEX * (high - low)
        suspects = may_jump(formula, low + margin, high - margin)
        if suspects is None or not suspects.any():
            break
        cells = cells[suspects]
        # A cell's box reaches into its neighbours, so their edges may explain the suspicion.
        near = np.isin(mesh.vertices, mesh.vertices[cells]).any(axis=1)
        edges = edges_of(mesh.vertices[near])
        met = edges[find_jumps(formula, *mesh.points[edges.T])[0]]
        hidden = cells[~np.isin(mesh.vertices[cells], met).any(axis=1)]
        if not 0 < len(hidden) <= _MOST_SEARCHED:
            break
        counts = np.zeros(len(mesh.cells), np.int64)
        counts[hidden] = mesh.shape.dim
        step = bisect(mesh, counts)
        refined, cells = refined.then(step), np.flatnonzero(counts[step.parents])
    return refined
