"""Polygons with holes: checked here, then meshed by Gmsh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subdiffx.meshing.gmsh_files import mesh_script
from subdiffx.meshing.gmsh_process import SizeCheck
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError

_DEFAULT_CELLS = 4000
_GROWTH = 0.4  # Of the cell size, per unit of distance from a short edge.
_UNIT_TRIANGLE = 3**0.5 / 4
# Relative to the polygon's extent, and no finer than what Gmsh can tell apart.
_TOUCHING = 1e-8


def mesh_polygon(
    outlines: Sequence[Sequence[Sequence[float]]],
    size: float | None,
    check_size: SizeCheck | None,
    remarks: Remarks,
) -> Source:
    """Mesh the first outline, less the others. Sides are edge1, edge2, ... and hole1, ..."""
    rings = [np.array(outline, dtype=float) for outline in outlines]
    origin, extent = rings[0].min(axis=0), float(np.ptp(rings[0], axis=0).max()) or 1.0
    # Gmsh has absolute tolerances, so it gets a polygon of unit size.
    rings = [_opened((ring - origin) / extent) for ring in rings]
    _check(rings)
    area = _area(rings[0]) - sum(map(_area, rings[1:]))
    # In a thin polygon it is the perimeter that decides the cell count.
    perimeter = sum(float(_edge_lengths(ring).sum()) for ring in rings)
    default = max((area / _DEFAULT_CELLS / _UNIT_TRIANGLE) ** 0.5, 2 * perimeter / _DEFAULT_CELLS)
    spacing = min(max(size / extent, 1e-50), 2.0) if size else default
    if check_size is not None:
        check_size(max(area / _UNIT_TRIANGLE / spacing**2, perimeter / spacing), 2)
    try:
        source = mesh_script(_script(rings, spacing), None, None, remarks)
    except InputError as error:
        raise InputError(f"domain.vertices: {error}") from None
    return replace(source, points=source.points * extent + [*origin, 0], numbers={})


def _opened(ring: Floats) -> Floats:
    """Drop a last vertex that repeats the first."""
    return ring[:-1] if len(ring) > 1 and np.abs(ring[-1] - ring[0]).max() <= _TOUCHING else ring


def _area(ring: Floats) -> float:
    return abs(float(_cross(ring, np.roll(ring, -1, axis=0)).sum())) / 2


def _edge_lengths(ring: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1))


def _check(rings: list[Floats]) -> None:
    keys = ["domain.vertices", *(f"domain.holes: hole {k}" for k in range(1, len(rings)))]
    for key, ring in zip(keys, rings, strict=True):
        if len(ring) < 3:
            raise InputError(f"{key}: a polygon needs at least 3 different vertices.")
        lengths = _edge_lengths(ring)
        if lengths.min() <= _TOUCHING:
            raise InputError(f"{key}: vertex {lengths.argmin() + 1} is repeated by the next one.")
    if meeting := _first_meeting(rings):
        (ring_a, edge_a), (ring_b, edge_b) = meeting
        if ring_a == ring_b:
            raise InputError(
                f"{keys[ring_a]}: the polygon crosses or touches itself, at edges {edge_a + 1} "
                f"and {edge_b + 1}. List the vertices in order around the outline."
            )
        other = f"overlaps or touches hole {ring_a}" if ring_a else "crosses or touches the outline"
        raise InputError(f"{keys[ring_b]} {other}.")
    starts = np.array([ring[0] for ring in rings])
    for number, ring in enumerate(rings):
        misplaced = _contains(ring, starts) != (number == 0)
        misplaced[[0, number]] = False
        if misplaced.any():
            fault = f"overlaps hole {number}" if number else "is outside the polygon"
            raise InputError(f"{keys[misplaced.argmax()]} {fault}.")


def _first_meeting(rings: list[Floats]) -> tuple[tuple[int, int], tuple[int, int]] | None:
    """Two edges, each as (ring, edge), that meet anywhere but at their common vertex."""
    labels = [(number, edge) for number, ring in enumerate(rings) for edge in range(len(ring))]
    following = np.arange(1, len(labels) + 1)
    lengths = np.array([len(ring) for ring in rings])
    following[np.cumsum(lengths) - 1] -= lengths
    starts = np.concatenate(rings)
    ends = starts[following]
    lows, highs = (np.minimum(starts, ends) - _TOUCHING).T, (np.maximum(starts, ends) + _TOUCHING).T
    for edge, (a, b) in enumerate(zip(starts, ends, strict=True)):
        near = np.flatnonzero(((lows <= highs[:, [edge]]) & (highs >= lows[:, [edge]])).all(axis=0))
        near = near[(near != edge) & (near != following[edge])]
        c, d = starts[near], ends[near]
        along = np.clip((c - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1)
        touches = np.linalg.norm(a + along[:, None] * (b - a) - c, axis=1) <= _TOUCHING
        meets = touches | (_separates(a, b, c, d) & _separates(c, d, a, b))
        if meets.any():
            first, second = sorted([edge, near[meets.argmax()]])
            return labels[first], labels[second]
    return None


def _separates(a: Floats, b: Floats, c: Floats, d: Floats) -> Mask:
    """Whether c and d are clearly on opposite sides of the line through a and b."""
    one, other = _cross(b - a, c - a), _cross(b - a, d - a)
    clear = np.minimum(np.abs(one), np.abs(other)) > 1e-14 * np.linalg.norm(b - a, axis=-1)
    return np.asarray(clear & (one * other < 0))


def _contains(ring: Floats, points: Floats) -> Mask:
    """Whether the ring winds around each point."""
    rays = ring - points[:, None]
    following = np.roll(rays, -1, axis=1)
    angles = np.arctan2(_cross(rays, following), (rays * following).sum(axis=-1))
    return np.asarray(np.abs(angles.sum(axis=1)) > np.pi)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _script(rings: list[Floats], size: float) -> str:
    lines = ["Geometry.AutoCoherence = 0;", f"Mesh.MeshSizeMax = {size!r};"]
    first = 1
    for number, ring in enumerate(rings):
        tags = range(first, first + len(ring))
        for tag, (x, y) in zip(tags, ring.tolist(), strict=True):
            lines.append(f"Point({tag}) = {{{x!r}, {y!r}, 0, {size!r}}};")
        for tag, following in zip(tags, [*tags[1:], first], strict=True):
            lines.append(f"Line({tag}) = {{{tag}, {following}}};")
        lines.append(f"Curve Loop({number + 1}) = {{{first}:{tags[-1]}}};")
        if number == 0:
            lines += [f'Physical Curve("edge{tag}") = {{{tag}}};' for tag in tags]
        else:
            lines.append(f'Physical Curve("hole{number}") = {{{first}:{tags[-1]}}};')
        first += len(ring)
    return "\n".join([*lines, f"Plane Surface(1) = {{1:{len(rings)}}};", *_grading(rings, size)])


def _grading(rings: list[Floats], size: float) -> list[str]:
    """Let cells grow away from short edges. Gmsh alone would spread their size far inside."""
    lengths = [_edge_lengths(ring) for ring in rings]
    shortest = np.concatenate([np.minimum(edges, np.roll(edges, 1)) for edges in lengths])
    halvings = np.floor(np.log2(size / shortest)).astype(int)
    lines, fields = ["Mesh.MeshSizeExtendFromBoundary = 0;"], []
    for level in np.unique(halvings[halvings > 0]).tolist():
        points = ", ".join(map(str, np.flatnonzero(halvings == level) + 1))
        distance, threshold = f"Field[{2 * level}]", f"Field[{2 * level + 1}]"
        lines += [f"{distance} = Distance;", f"{distance}.PointsList = {{{points}}};"]
        lines += [f"{threshold} = Threshold;", f"{threshold}.InField = {2 * level};"]
        lines += [f"{threshold}.SizeMin = {size / 2**level!r};", f"{threshold}.SizeMax = {size!r};"]
        lines += [f"{threshold}.DistMin = 0;", f"{threshold}.DistMax = {size / _GROWTH!r};"]
        fields.append(str(2 * level + 1))
    if fields:
        lines += ["Field[1] = Min;", f"Field[1].FieldsList = {{{', '.join(fields)}}};"]
        lines.append("Background Field = 1;")
    return lines
