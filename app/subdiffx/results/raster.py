"""Reducing distributed triangles and segments to what a picture can show, on rank 0."""

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import Comm

_BATCH = 200_000  # pixel tests at a time
_LINE_GRID = 4000


def rasterise(comm: Comm, triangles: Floats, box: Floats, shape: tuple[int, int]) -> Floats:
    """An image (rows, columns, channels) of `box`, with NaN where there is no triangle.

    Each corner is (x, y, channels...). Where triangles overlap, the last channel's largest wins.
    """
    rows, columns = shape
    # In these coordinates the pixels' centres are the whole numbers.
    corners = (triangles[..., :2] - box[0]) / (box[1] - box[0]) * (columns, rows) - 0.5
    first = np.ceil(np.minimum.reduce(list(corners.swapaxes(0, 1))) - 1e-9).astype(int)
    last = np.floor(np.maximum.reduce(list(corners.swapaxes(0, 1))) + 1e-9).astype(int)
    spans = last - first + 1
    tests = spans[:, 0] * spans[:, 1]
    seen = np.flatnonzero(tests)
    batches = np.split(seen, np.flatnonzero(np.diff(np.cumsum(tests[seen]) // _BATCH)) + 1)
    image = np.full((rows * columns, triangles.shape[2] - 2), np.nan)
    for batch in batches:
        x, y, channels = _fill(corners[batch], triangles[batch, :, 2:], first[batch], spans[batch])
        _paint(image, y * columns + x, channels)
    if comm.size > 1:
        covered = np.flatnonzero(~np.isnan(image[:, -1]) & (comm.rank > 0))
        for pixels, channels in comm.gather((covered, image[covered])) or []:
            _paint(image, pixels, channels)
    return image.reshape(rows, columns, -1)


def _fill(
    corners: Floats, channels: Floats, first: Indices, spans: Indices
) -> tuple[Indices, Indices, Floats]:
    """The pixels inside the triangles, and the channels interpolated there."""
    tests = spans[:, 0] * spans[:, 1]
    owner = np.repeat(np.arange(len(tests)), tests)
    down, across = np.divmod(
        np.arange(len(owner)) - (tests.cumsum() - tests)[owner], spans[owner, 0]
    )
    x, y = first[owner, 0] + across, first[owner, 1] + down
    (ax, ay), (bx, by) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
    dx, dy = x - corners[owner, 0, 0], y - corners[owner, 0, 1]
    with np.errstate(all="ignore"):  # A triangle seen edge-on covers nothing.
        area = ax * by - ay * bx
        a = dx * (by / area)[owner] - dy * (bx / area)[owner]
        b = dy * (ax / area)[owner] - dx * (ay / area)[owner]
        inside = np.flatnonzero((a >= -1e-9) & (b >= -1e-9) & (a + b <= 1 + 1e-9))
        a, b, at = a[inside, None], b[inside, None], channels[owner[inside]]
        values = at[:, 0] + a * (at[:, 1] - at[:, 0]) + b * (at[:, 2] - at[:, 0])
    return x[inside], y[inside], values


def _paint(image: Floats, pixels: Indices, channels: Floats) -> None:
    """Set the pixels to `channels`, unless something lies in front."""
    while len(pixels):  # A pixel may come up several times.
        ahead = ~(image[pixels, -1] >= channels[:, -1]) & ~np.isnan(channels[:, -1])
        pixels, channels = pixels[ahead], channels[ahead]
        image[pixels] = channels


def gather_segments(comm: Comm, segments: Floats, box: Floats) -> Floats:
    """The segments that are long enough to see, still joined up. Each end is (x, y, ...)."""
    size = np.where(box[1] > box[0], box[1] - box[0], 1)
    segments = segments[np.isfinite(segments).all(axis=(1, 2))]
    grid = np.rint((segments[..., :2] - box[0]) / size * _LINE_GRID)
    visible = segments[(grid[:, 0] != grid[:, 1]).any(axis=1)]
    return np.concatenate(comm.gather(visible) or [visible])
