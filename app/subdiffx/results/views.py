"""Choosing how to show a field, and bringing that much of it to rank 0."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiffx.results.raster import gather_segments, rasterise
from subdiffx.results.subcells import subdivide
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.parallel import Comm

_PIXELS = 700
_LONGEST_ASPECT = 25
_SIMPLICES = {
    (2, 4): [[0, 1, 2], [0, 2, 3]],
    (3, 8): [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])],
}
# By the number of a tetrahedron's corners below a plane: the edges that the cut's triangles join.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
# Rows: rightwards, upwards and towards the viewer, who looks down from the front right.
_CAMERA = np.array([[0.866, 0.5, 0.0], [-0.211, 0.366, 0.906], [0.453, -0.785, 0.423]])


@dataclass(frozen=True, eq=False)
class View:
    """A field seen in a plane, as an image or as segments. Complete on rank 0 only."""

    box: Floats
    """The lower left and upper right corners."""
    labels: tuple[str, str] = ("", "")
    caption: str = ""
    to_scale: bool = True
    image: Floats | None = None
    """Rows from the bottom up; each pixel is (u,), or (u, brightness, depth) in space."""
    segments: Floats | None = None
    """Each end is (x, u) in a graph, or (x, y, u) on a curve."""
    frame: tuple[tuple[str, Floats], ...] = ()
    """For a view in space: the edges of the bounding box, some with a label."""


def view_of(function: Any) -> View:
    """A graph, a map, a slice or a view in space, whichever suits the mesh."""
    comm = function.function_space.mesh.comm
    subcells = subdivide(function.function_space)
    function.x.scatter_forward()
    values = np.where(np.isfinite(function.x.array), function.x.array, np.nan)
    nodes = np.column_stack([subcells.points, values])
    bounds = _bounds(comm, nodes)
    extent = bounds[1, :3] - bounds[0, :3]
    axes = [int(axis) for axis in np.flatnonzero(extent > 1e-9 * extent.max())]
    if subcells.dim == 3:
        return _slice(comm, nodes, subcells.cells, bounds)
    if len(axes) == 1:
        box = bounds[:, [*axes, 3]]
        segments = gather_segments(comm, nodes[:, [*axes, 3]][subcells.cells], box)
        return View(box, ("xyz"[axes[0]], "u"), to_scale=False, segments=segments)
    simplices = _simplices(subcells.cells, subcells.dim)
    if len(axes) == 3:
        return _in_space(comm, nodes, simplices, bounds)
    return _map(comm, nodes[:, [*axes, 3]][simplices], bounds[:, axes], axes)


def _bounds(comm: Comm, rows: Floats) -> Floats:
    """The least and the greatest of each column over all ranks, NaN apart."""
    least = [np.fmin.reduce(column, initial=np.inf) for column in rows.T]
    greatest = [np.fmax.reduce(column, initial=-np.inf) for column in rows.T]
    found = np.array(comm.allgather([least, greatest]))
    return np.array([found[:, 0].min(axis=0), found[:, 1].max(axis=0)])


def _simplices(cells: Indices, dim: int) -> Indices:
    pattern = _SIMPLICES.get((dim, cells.shape[1]))
    return cells if pattern is None else cells[:, pattern].reshape(-1, dim + 1)


def _image_shape(box: Floats) -> tuple[int, int]:
    width, height = np.maximum(_PIXELS * (box[1] - box[0]) / (box[1] - box[0]).max(), 200)
    return int(height), int(width)


def _map(comm: Comm, corners: Floats, box: Floats, axes: list[int], caption: str = "") -> View:
    labels = "xyz"[axes[0]], "xyz"[axes[1]]
    size = box[1] - box[0]
    to_scale = bool(size.max() <= _LONGEST_ASPECT * size.min())
    if corners.shape[1] == 2:
        return View(box, labels, caption, to_scale, segments=gather_segments(comm, corners, box))
    return View(box, labels, caption, to_scale, rasterise(comm, corners, box, _image_shape(box)))


def _slice(comm: Comm, nodes: Floats, cells: Indices, bounds: Floats) -> View:
    """The widest of the three middle planes, unless another shows much more of the field."""
    extent = bounds[1, :3] - bounds[0, :3]
    normals = sorted((2, 1, 0), key=lambda axis: round(float(extent[axis] / extent.max()), 2))
    planes = [_middle_cut(comm, nodes, cells, normal, bounds[:, normal]) for normal in normals]
    levels, cuts = zip(*planes, strict=True)
    ranges = [_bounds(comm, cut.reshape(-1, 4)) for cut in cuts]
    spreads = np.array([found[1, 3] - found[0, 3] for found in ranges])
    noise = 1e-9 * np.abs(bounds[:, 3]).max()
    best = int(np.argmax(spreads + noise >= spreads.max() / 2)) if np.isfinite(noise) else 0
    axes = [axis for axis in range(3) if axis != normals[best]]
    caption = f"slice at {'xyz'[normals[best]]} = {levels[best]:.4g}"
    return _map(comm, cuts[best][..., [*axes, 3]], ranges[best][:, axes], axes, caption)


def _middle_cut(
    comm: Comm, nodes: Floats, cells: Indices, normal: int, ends: Floats
) -> tuple[float, Floats]:
    """The level and the cut halfway between `ends` or, if that misses, through the nearest cell."""
    level = float(ends.mean())
    if abs(level) < 1e-4 * (ends[1] - ends[0]):
        level = 0.0
    cut = _cut(nodes, cells, normal, level)
    sides = cut[:, 1:, :3] - cut[:, :1, :3]
    area = comm.allreduce(np.abs(np.cross(sides[:, 0], sides[:, 1])).sum())
    if area > 1e-12 * (ends[1] - ends[0]) ** 2:
        return level, cut
    offsets = nodes[cells, normal].mean(axis=1) - level
    nearest = offsets[np.abs(offsets).argmin()] if len(offsets) else np.inf
    level += float(min(comm.allgather(nearest), key=abs))
    return level, _cut(nodes, cells, normal, level)


def _crossing(above: Mask, cells: Indices) -> Indices:
    count = sum(above[corner].view(np.uint8) for corner in cells.T)
    return np.compress((count > 0) & (count < cells.shape[1]), cells, axis=0)


def _cut(nodes: Floats, cells: Indices, normal: int, level: float) -> Floats:
    """The triangles in which a plane meets the cells. Each corner is (x, y, z, u)."""
    height = nodes[:, normal] - level
    tetrahedra = _simplices(_crossing(height > 0, cells), 3)
    tetrahedra = np.take_along_axis(tetrahedra, height[tetrahedra].argsort(axis=1), axis=1)
    below = (height[tetrahedra] <= 0).sum(axis=1)
    edges = np.concatenate(
        [tetrahedra[below == count][:, cut].reshape(-1, 3, 2) for count, cut in _CUTS.items()]
    )
    low, high = edges[..., 0], edges[..., 1]
    share = (height[low] / (height[low] - height[high]))[..., None]
    return np.asarray(nodes[low] + share * (nodes[high] - nodes[low]))


def _in_space(comm: Comm, nodes: Floats, simplices: Indices, bounds: Floats) -> View:
    """A curve or a lit surface in parallel projection, inside its bounding box."""
    frame = _frame(bounds)
    outline = np.concatenate([edge for _, edge in frame])
    box = np.array([outline.min(axis=0), outline.max(axis=0)])
    seen = nodes[:, :3] @ _CAMERA.T
    corners = np.column_stack([seen[:, :2], nodes[:, 3]])[simplices]
    if simplices.shape[1] == 2:
        return View(box, segments=gather_segments(comm, corners, box), frame=frame)
    sides = seen[simplices[:, 1:]] - seen[simplices[:, :1]]
    normal = np.cross(sides[:, 0], sides[:, 1])
    facing = np.abs(normal[:, 2]) / np.linalg.norm(normal, axis=1)
    brightness = np.repeat(0.55 + 0.45 * facing[:, None], 3, axis=1)
    corners = np.dstack([corners, brightness, seen[simplices, 2]])
    return View(box, image=rasterise(comm, corners, box, _image_shape(box)), frame=frame)


def _frame(bounds: Floats) -> tuple[tuple[str, Floats], ...]:
    labelled = {(0, (0, 0, 0)), (1, (1, 0, 0)), (2, (0, 0, 0))}  # on the outline, as seen
    edges = []
    for axis, corner in itertools.product(range(3), itertools.product((0, 1), repeat=3)):
        if corner[axis] == 0:
            ends = np.tile(bounds[corner, range(3)], (2, 1))
            ends[1, axis] = bounds[1, axis]
            label = f"{'xyz'[axis]} from {bounds[0, axis]:.3g} to {bounds[1, axis]:.3g}"
            edges.append((label if (axis, corner) in labelled else "", ends @ _CAMERA[:2].T))
    return tuple(edges)
