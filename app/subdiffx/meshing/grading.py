"""`domain.sizes`: small cells at a boundary or in a region, which grow away from it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from subdiffx.case import Case, Formula
from subdiffx.meshing.bisection import bisect, diameters
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.gmsh_process import SizeCheck
from subdiffx.meshing.interfaces import fit_to, interfaces_of
from subdiffx.meshing.jumps import values_at
from subdiffx.meshing.layout import lay_out, with_pinned_faces
from subdiffx.meshing.serial import SerialMesh
from subdiffx.meshing.ticks import GROWTH
from subdiffx.meshing.whole import WholeMesh
from subdiffx.runtime.arrays import Indices
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean

Seed: TypeAlias = Callable[[SerialMesh], Indices]
"""The vertices of each face or cell that the grading starts from."""

_SLACK = 1 + 1e-9
_FINEST = 1e-12  # of the largest coordinate


def graded(
    domain: Domain, case: Case, sizes: Mapping[str, float], check_size: SizeCheck | None
) -> Domain:
    """Halve cells until none is larger than size + GROWTH * distance, for each of `sizes`."""
    domain = with_pinned_faces(domain, case)
    boundaries = dict(domain.boundaries)
    seeds: list[tuple[str, Seed, float]] = []
    for name, size in sizes.items():
        found = list(_seeds(domain, case, name, boundaries))
        if not found:
            known = [*case.boundary, *case.regions, *domain.boundaries, *domain.regions]
            raise InputError(
                f"domain.sizes.{name}: no boundary or region has this name; "
                f"{did_you_mean(name, dict.fromkeys(known))}"
            )
        seeds += [(name, seed, size) for seed in found]

    def grade(mesh: SerialMesh) -> SerialMesh:
        for name, seed, size in seeds:
            if size < _FINEST * np.abs(mesh.points).max():
                raise InputError(f"domain.sizes.{name}: {size:g} is too small for double precision")
            mesh = _grade_from(mesh, seed, size, check_size)
        mesh = fit_to(mesh, interfaces_of(case)).mesh if _has_where(case, sizes) else mesh
        return replace(mesh, boundaries={name: mesh.boundaries[name] for name in domain.boundaries})

    whole = WholeMesh.of(replace(domain, boundaries=boundaries))
    return whole.as_simplices().changed(grade).distributed()


def _has_where(case: Case, sizes: Mapping[str, float]) -> bool:
    tables = (case.regions.get(name) or case.boundary.get(name) for name in sizes)
    return any(table is not None and table.where is not None for table in tables)


def _seeds(domain: Domain, case: Case, name: str, boundaries: dict[str, Indices]) -> Iterator[Seed]:
    """The faces of a boundary table are added to `boundaries`, so that refining tracks them."""
    group = domain.boundary_numbers.get(name, name)
    if name in case.conditions:
        group = f"sizes of {name}"
        boundaries[group] = _faces_of(domain, case, name)
    elif domain.interior_counts.get(group):
        raise InputError(
            f"domain.sizes.{name}: the group has interior faces. Name a region beside them instead."
        )
    if group in boundaries:
        yield lambda mesh: mesh.faces[mesh.boundaries[group]]
    if name in case.regions and (where := case.regions[name].where) is not None:
        yield partial(_cells_where, case.formula(where))
    elif (region := domain.region_numbers.get(name, name)) in domain.regions:
        yield lambda mesh: mesh.vertices[mesh.regions[region]]


def _faces_of(domain: Domain, case: Case, name: str) -> Indices:
    """As rows of `domain.exterior`. The regions are left out: thin ones may have no cell yet."""
    faces = lay_out(domain, case.model_copy(update={"regions": {}})).boundaries[name]
    strides = np.array([8, 1], np.int64)  # no cell has more facets
    return np.searchsorted(domain.exterior @ strides, faces @ strides)


def _cells_where(where: Formula, mesh: SerialMesh) -> Indices:
    """The cells in which it may hold, since the region may be far thinner than they are."""
    corners = mesh.points[mesh.vertices]
    low, high = corners.min(axis=1), corners.max(axis=1)
    margin = 1e-9 * (high - low)
    box = dict(zip("xyz", zip((low + margin).T, (high - margin).T, strict=True), strict=False))
    if (bounds := where.bounds(dict.fromkeys("xyz", (0.0, 0.0)) | box)) is not None:
        holds = np.broadcast_to((bounds.low != 0) | (bounds.high != 0), len(corners))
    else:
        samples = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1)
        holds = np.any(values_at(where, samples) != 0, axis=1)
    return np.asarray(mesh.vertices[holds])


def _grade_from(
    mesh: SerialMesh, seed: Seed, size: float, check_size: SizeCheck | None
) -> SerialMesh:
    from scipy.spatial import KDTree

    while len(sources := seed(mesh)):
        widths = diameters(mesh)
        if check_size is not None:  # the cells at the seed alone, once they are small enough
            spans = np.ptp(mesh.points[sources], axis=1).max(axis=1)
            pieces = (spans / size) ** (sources.shape[1] - 1)
            check_size(len(widths) + float(pieces.sum()) / 8, mesh.shape.dim)
        large = np.flatnonzero(widths > size * _SLACK)
        vertices, places = np.unique(mesh.vertices[large].ravel(), return_inverse=True)
        distances = KDTree(mesh.points[np.unique(sources)]).query(mesh.points[vertices])[0]
        nearest = distances[places].reshape(-1, mesh.shape.dim + 1).min(axis=1)
        counts = np.zeros(len(widths), np.int64)
        counts[large] = widths[large] > (size + GROWTH * nearest) * _SLACK
        if not counts.any():
            break
        mesh = bisect(mesh, counts).mesh
    return mesh
