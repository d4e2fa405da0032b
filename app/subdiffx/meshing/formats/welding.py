"""Finding the points that separate pieces of a mesh have in common."""

import numpy as np

from subdiffx.runtime.arrays import Floats, Indices

# Of the extent: some files hold single precision. No more than a share of the local spacing.
_TOLERANCE = 3e-7
_SHARE_OF_SPACING = 1e-2


def match_points(wanted: Floats, points: Floats) -> Indices:
    """For each wanted point, its row in `points`, or -1."""
    from scipy.spatial import cKDTree

    distances, rows = cKDTree(points).query(wanted, 2)
    tolerance = _TOLERANCE * np.ptp(points, axis=0).max()
    limit = np.minimum(tolerance, _SHARE_OF_SPACING * distances[:, 1])
    return np.asarray(np.where(distances[:, 0] <= limit, rows[:, 0], -1))


def weld(pieces: list[Floats]) -> tuple[Floats, list[Indices]]:
    """The points of all pieces, once each, and where each piece's own have gone."""
    points = pieces[0]
    numbers: list[Indices] = [np.arange(len(points))]
    for piece in pieces[1:]:
        # Only what lies near the piece is searched, or many pieces would take long.
        reach = 1e-3 * np.ptp(piece, axis=0).max()
        is_near = (points >= piece.min(axis=0) - reach) & (points <= piece.max(axis=0) + reach)
        near = np.flatnonzero(is_near.all(axis=1))
        rows = np.full(len(piece), -1)
        if len(near):
            found = match_points(points[near], piece)
            rows[found[found >= 0]] = near[found >= 0]
        is_new = rows < 0
        rows[is_new] = len(points) + np.arange(is_new.sum())
        points = np.concatenate([points, piece[is_new]])
        numbers.append(rows)
    return points, numbers
