"""Putting cell faces on the edges of what a `where` selects, and on the jumps of coefficients."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from subdiffx.case import Case, Formula
from subdiffx.meshing.bisection import Refined, bisect, cut, edges_of
from subdiffx.meshing.cells import number_sets
from subdiffx.meshing.jumps import find_jumps, may_jump, spatial_parts
from subdiffx.meshing.serial import SerialMesh
from subdiffx.runtime.arrays import Indices, Mask

COEFFICIENTS = ("where", "capacity", "diffusivity", "velocity", "reaction")
_ON_VERTEX = 1e-7  # of an edge's length
_ON_CORNER = 1e-3  # the same on the boundary, where "x < 1e-6" is meant as x = 0
_PASSES = {1: 100, 2: 4, 3: 3}  # each cuts an edge once, and makes new edges
_SEARCH_DEPTH = 14  # halvings of a cell's size
_MOST_SEARCHED = 2000


class Patch(NamedTuple):
    """The part of the boundary that a `where` selects."""

    key: str
    where: Formula


Interface: TypeAlias = Formula | Patch


def interfaces_of(case: Case) -> tuple[Interface, ...]:
    patches = [
        Patch(f"boundary.{name}.where", case.formula(table.where))
        for name, table in case.conditions.items()
        if table.where is not None
    ]
    return *jumping_parts(case, COEFFICIENTS), *patches


def jumping_parts(case: Case, keys: Sequence[str]) -> tuple[Formula, ...]:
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


def fit_to(mesh: SerialMesh, interfaces: Sequence[Interface]) -> Refined:
    """Cut each edge where an interface crosses it. A curved interface becomes a polygon."""
    fitted = Refined.unchanged(mesh)
    for each in interfaces:
        if not isinstance(each, Patch):
            if mesh.shape.dim > 1:
                fitted = fitted.then(_uncover(fitted.mesh, each))
            fitted = _cut_across(fitted, each, lambda mesh: mesh.vertices, _ON_VERTEX)
        elif mesh.shape.dim > 1 and each.key not in mesh.boundaries:  # see layout.with_pinned_faces
            fitted = _cut_across(fitted, each.where, _outer_faces, _ON_CORNER)
    return fitted


def _cut_across(
    fitted: Refined, formula: Formula, simplices: Callable[[SerialMesh], Indices], margin: float
) -> Refined:
    for _ in range(_PASSES[fitted.mesh.shape.dim]):
        points, edges = fitted.mesh.points, edges_of(simplices(fitted.mesh))
        rows, fractions = find_jumps(formula, *points[edges.T])
        inside = np.abs(fractions - 0.5) < 0.5 - margin
        rows, fractions = rows[inside], fractions[inside]
        if not len(rows):
            break
        rows, firsts, counts = np.unique(rows, return_index=True, return_counts=True)
        fitted = fitted.then(cut(fitted.mesh, edges[rows], fractions[firsts + counts // 2]))
    return fitted


def _outer_faces(mesh: SerialMesh) -> Indices:
    labels, _ = number_sets(faces := mesh.faces)
    return np.asarray(faces[np.bincount(labels)[labels] == 1])


def crossed_cells(mesh: SerialMesh, interfaces: Sequence[Interface]) -> Mask:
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
