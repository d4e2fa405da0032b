"""The levels of a coordinate q between which its profiles F(q) are close to polynomials."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TypeAlias

import numpy as np

from subdiffx.case.expressions.bounds import bounds
from subdiffx.case.expressions.tree import SPACE, Call, Node, evaluate, walk
from subdiffx.fem.subcells.profiles import Coordinate, Q
from subdiffx.runtime.arrays import Floats, Mask

Box: TypeAlias = Mapping[str, tuple[float, float]]

_MISFIT = 2e-3  # of a quartic, relative to the profile there; Gauss rules then do far better
_NEGLIGIBLE = 1e-7  # of the profile's integral
_MOST_LEVELS = 20_000
_SHARES = np.linspace(0, 1, 33)
_QUARTICS = np.linalg.qr(np.vander(_SHARES - 0.5, 5))[0]
_BEYOND_QUARTICS = np.eye(len(_SHARES)) - _QUARTICS @ _QUARTICS.T


@dataclass(frozen=True, eq=False)
class Levels:
    breaks: Floats
    """Where a profile jumps or kinks."""
    edges: Floats
    """Sorted: the breaks, the levels between them, and the ends of the range."""
    complete: bool

    @property
    def inner(self) -> Floats:
        return self.edges[1:-1]

    def miss(self, low: Floats, high: Floats) -> Mask:
        """Whether a Gauss rule would miss something of the profiles in these ranges of q."""
        crossed = self.inner.searchsorted(low, "right") < self.inner.searchsorted(high)
        broken = self.breaks.searchsorted(low, "right") < self.breaks.searchsorted(high)
        return np.asarray(broken | (crossed & (high - low > 2 * self.narrowest(low, high))))

    def narrowest(self, low: Floats, high: Floats) -> Floats:
        """The least width of the intervals between levels that these ranges reach."""
        first = self.inner.searchsorted(low, "right")
        last = np.maximum(self.inner.searchsorted(high), first)
        power = np.log2(last - first + 1).astype(int)
        runs = self._least[power, first], self._least[power, last + 1 - 2**power]
        return np.asarray(np.minimum(*runs))

    @cached_property
    def _least(self) -> Floats:
        """Row k has the least width in each run of 2^k intervals."""
        rows = [np.diff(self.edges)]
        while 2 ** len(rows) <= len(rows[0]):
            rows.append(np.minimum(rows[-1], np.roll(rows[-1], -(2 ** (len(rows) - 1)))))
        return np.array(rows)


def find_levels(coordinate: Coordinate, box: Box) -> Levels:
    """`box` has the ends of x, y, z and t."""
    low, high = _range(coordinate.tree, box)
    if not low < high:
        return Levels(np.empty(0), np.array([0.0, 1.0]), True)
    with np.errstate(all="ignore"):
        found = [_breaks(profile, low, high, box["t"]) for profile in coordinate.profiles]
        breaks = np.unique(np.concatenate([each for each, _ in found]))
        segments = np.unique([low, *breaks, high])
        found += [_bisected(profile, segments, box["t"]) for profile in coordinate.profiles]
    edges = np.unique(np.concatenate([segments, *(each for each, _ in found)]))
    if isinstance(coordinate.tree, Call):
        # At its extremes q may be flat, like a squared radius, which doubles a profile's degree.
        ends = [edges[:2], edges[:-3:-1]]
        edges = np.union1d(edges, [a + (b - a) / 4 for a, b in ends if b not in segments])
    return Levels(edges[np.isin(edges, breaks)], edges, all(done for _, done in found))


def _range(tree: Node, box: Box) -> tuple[float, float]:
    used = [node for node in walk(tree) if isinstance(node, str) and node in SPACE]
    found = bounds(tree, box)
    if len(used) == len(set(used)) and np.isfinite(found.high - found.low):
        return float(found.low), float(found.high)
    # Bounds that are too wide would reach where, say, a tilted Gaussian overflows.
    return _extreme(tree, box, sorted(set(used)), 1), -_extreme(tree, box, sorted(set(used)), -1)


def _extreme(tree: Node, box: Box, axes: list[str], sign: int) -> float:
    """The least value of sign * tree, by branch and bound on the most promising boxes."""
    corners = np.array([[box[axis][0] for axis in axes]])
    size = np.array([box[axis][1] - box[axis][0] for axis in axes])
    children = np.array(list(product(range(4), repeat=len(axes))))
    best, t = np.inf, np.asarray(box["t"][0])
    for _ in range(12):
        size = size / 4
        corners = (corners[:, None] + children * size).reshape(-1, len(axes))
        middles = {axis: corners[:, i] + size[i] / 2 for i, axis in enumerate(axes)}
        values = sign * evaluate(tree, {**middles, "t": t})
        values[~np.isfinite(values)] = np.inf
        best = min(best, values.min())
        ends = {axis: (corners[:, i], corners[:, i] + size[i]) for i, axis in enumerate(axes)}
        found = bounds(tree, {**ends, "t": (t, t)})
        hope = found.low if sign > 0 else -found.high
        corners = corners[np.union1d(np.argsort(hope)[:16], np.argsort(values)[:16])]
    return float(best)


def _breaks(profile: Node, low: float, high: float, t: tuple[float, float]) -> tuple[Floats, bool]:
    """The jumps and kinks within (low, high), to rounding."""
    starts, ends = np.array([low]), np.array([high])
    resolution = 1e-20 * (high - low)
    while len(starts):
        parts = int(np.clip(2048 // len(starts), 4, 512))
        cuts = starts[:, None] + (ends - starts)[:, None] * np.linspace(0, 1, parts + 1)
        cuts[:, -1] = ends
        # Parts overlap, since bounds do not count a kink at the very end of a box.
        starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        reach = np.maximum(1e-3 * (ends - starts), np.spacing(np.abs(ends)))
        rough = ~bounds(profile, {Q: (starts - reach, ends + reach), "t": t}).smooth
        starts, ends = starts[rough], ends[rough]
        if len(starts) > _MOST_LEVELS:
            return starts[:: len(starts) // _MOST_LEVELS + 1], False
        blur = np.maximum(resolution, 4 * np.spacing(np.abs(ends)))
        if (ends - starts <= blur).all():
            middles = (starts + ends) / 2
            apart = np.diff(middles, prepend=low) > 4 * blur
            return middles[apart & (middles < high - 4 * blur)], True
        if len(starts) > 1:  # near rounding, many parts would each find the same break
            joined = np.append(False, starts[1:] - ends[:-1] <= 0) & (ends - starts <= blur)
            starts, ends = starts[~joined], ends[~joined]
    return starts, True


def _bisected(profile: Node, segments: Floats, t: tuple[float, float]) -> tuple[Floats, bool]:
    """Halve the smooth segments until a quartic fits each part, and no peak can hide in it."""
    starts, ends = segments[:-1], segments[1:]
    segment = np.arange(len(starts))
    settled = np.zeros(len(starts))
    levels = [np.empty(0)]
    while len(starts):
        widths = ends - starts
        inset = np.maximum(1e-9 * widths, 32 * np.spacing(np.maximum(-starts, ends)))
        inset = np.maximum(inset, 1e-19 * (segments[-1] - segments[0]))
        points = (starts + inset)[:, None] + (widths - 2 * inset)[:, None] * _SHARES
        values = evaluate(profile, {Q: points, "t": np.asarray(t[0])})
        usable = np.abs(values) < 1e290
        values[~usable] = 0
        found = bounds(profile, {Q: (points[:, :-1], points[:, 1:]), "t": t})
        reach = np.where(usable[:, 1:] & usable[:, :-1], found.high - found.low, 0).max(axis=1)
        hidden = reach - 3 * np.abs(np.diff(values)).max(axis=1)
        misfit = np.maximum(np.abs(values @ _BEYOND_QUARTICS).max(axis=1), hidden)
        sizes = np.sort(np.abs(values))
        # The median is not misled by a sample that hits a peak.
        amounts = sizes[:, len(_SHARES) // 2] * widths
        integrals = settled + np.bincount(segment, amounts, len(settled))
        split = misfit > np.maximum(
            _MISFIT * sizes[:, -1], _NEGLIGIBLE * integrals[segment] / widths
        )
        split &= widths > 16 * inset
        settled += np.bincount(segment[~split], amounts[~split], len(settled))
        middles = (starts + widths / 2)[split]
        if sum(map(len, levels)) + len(middles) > _MOST_LEVELS:
            return np.concatenate(levels), False
        levels.append(middles)
        starts, ends = np.append(starts[split], middles), np.append(middles, ends[split])
        segment = np.tile(segment[split], 2)
    return np.concatenate(levels), True
