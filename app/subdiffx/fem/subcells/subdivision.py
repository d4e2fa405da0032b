"""Dividing cells into simplices on which an expression is smooth."""

import copy
from collections.abc import Sequence
from functools import cache
from itertools import groupby

import basix
import numpy as np

from subdiffx.case.expressions.bounds import Bounds, bounds
from subdiffx.case.expressions.tree import Node, evaluate
from subdiffx.fem.subcells.levels import Box, find_levels
from subdiffx.fem.subcells.patches import Patches
from subdiffx.fem.subcells.profiles import decompose
from subdiffx.fem.subcells.simplices import Simplices, fill, joined
from subdiffx.runtime.arrays import Floats, Indices, Mask

# How far a coordinate may be from linear, relative to its change over a simplex. The thickness of
# a thin feature errs in proportion, but that averages out over a curve, and more over a surface.
_BEND = 6e-3
_BEND_IF_THIN = (2e-5, 2e-4, 4e-3)  # by the feature's dimension
_ON_FACE = 1e-9  # a level this close to a vertex, relative to that change, passes through it
_NEGLIGIBLE = 1e-4  # of a patch's integral
_MOST_HALVINGS = 26
_MOST_SIMPLICES = 1_000_000


@cache
def simplex_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Barycentric points within a simplex, and positive weights that sum to 1."""
    shape = getattr(basix.CellType, ("interval", "triangle", "tetrahedron")[dimension - 1])
    scheme = basix.quadrature.string_to_type("xiao_gimbutas" if dimension > 1 else "default")
    try:
        points, weights = basix.make_quadrature(shape, degree, scheme)
    except TypeError:  # Basix 0.5 takes the scheme first
        points, weights = basix.make_quadrature(scheme, shape, degree)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


class Subdivision:
    """The `parts` of the patches `cut`, which are those of `rows` that a Gauss rule would fail on.

    Where a part was sliced along a coordinate, it carries the linear function that stood for it.
    The expression is evaluated with that, so that even the thinnest slice holds what it should.
    """

    def __init__(self, patches: Patches, rows: Indices | None, tree: Node, box: Box) -> None:
        self._patches, self._tree, self._t = patches, tree, box["t"][0]
        self._decomposition = decompose(tree)
        self._coordinates = coordinates = self._decomposition.coordinates
        self._levels = [find_levels(coordinate, box) for coordinate in coordinates]
        self.complete = all(levels.complete for levels in self._levels)
        """False if there was more detail than could be followed."""
        active = [i for i, levels in enumerate(self._levels) if len(levels.inner)]

        def suspect(low: Floats, high: Floats) -> Mask:
            return np.asarray(self._suspects(active, low, high).any(axis=0))

        owners = patches.screened(rows, suspect) if active else np.empty(0, np.intp)
        parts = fill(owners, patches.dimension, len(coordinates), cube=patches.basis.cube)
        self._touched = np.zeros(len(patches.nodes), bool)
        for _, group in groupby(active if len(owners) else [], lambda i: coordinates[i].depth):
            alike = list(group)
            parts = self._straightened(parts, alike)
            for index in alike:
                parts = self._sliced(parts, index)
        self.cut = owners[self._touched[owners]]
        kept = np.flatnonzero(self._touched[parts.owners])
        self.parts = parts[kept[np.argsort(parts.owners[kept], kind="stable")]]

    def without_slivers(self) -> "Subdivision":
        """Without the patches that only touch a curved jump, since the mesh follows it."""
        patches, rest = self._patches, copy.copy(self)
        nodes = patches.x[patches.nodes[self.cut]]
        reach = 1e-6 * np.ptp(nodes, axis=1).max(axis=1)[:, None, None]
        low, high = (nodes - reach).reshape(-1, 3), (nodes + reach).reshape(-1, 3)
        on_jump = ~self._bounds(self._tree, low, high).continuous.reshape(nodes.shape[:2])
        # The values just inside the nodes tell a jump along a face from one across the patch.
        inside = nodes + 1e-2 * (nodes.mean(axis=1, keepdims=True) - nodes)
        if patches.dimension > 1 and on_jump.any():
            variables = {a: inside[..., i] for i, a in enumerate("xyz")}
            values = np.abs(evaluate(self._tree, {**variables, "t": np.asarray(self._t)}))
            follows = on_jump.any(axis=1) & (values.max(axis=1) <= 2 * values.min(axis=1))
            rest.cut = self.cut[~follows]
            rest.parts = self.parts[np.isin(self.parts.owners, rest.cut)]
        return rest

    def thinned(self, most: int) -> "Subdivision":
        """With an even sample of the patches, which has about `most` parts or fewer."""
        rest = copy.copy(self)
        rest.cut = self.cut[:: len(self.parts) // most + 1]
        rest.parts = self.parts[np.isin(self.parts.owners, rest.cut)]
        return rest

    def values(
        self, points: Floats, variables: dict[str, Floats], index: int | None = None
    ) -> Floats:
        """The expression, or a coordinate, at `points` that are mixtures of a part's vertices."""
        known = dict(variables)
        for i, coordinate in enumerate(self._coordinates[:index]):
            linear = points[..., self._patches.dimension + i]
            if (unset := np.isnan(linear)).any():
                linear = np.where(unset, evaluate(coordinate.named, known), linear)
            known[coordinate.name] = linear
        wanted = self._decomposition if index is None else self._coordinates[index]
        return evaluate(wanted.named, known)

    def _bounds(self, tree: Node, low: Floats, high: Floats) -> Bounds:
        inset = _ON_FACE * (high - low)
        box = {axis: ((low + inset)[:, i], (high - inset)[:, i]) for i, axis in enumerate("xyz")}
        return bounds(tree, {**box, "t": (self._t, self._t), "u": (-np.inf, np.inf)})

    def _suspects(self, indices: Sequence[int], low: Floats, high: Floats) -> Mask:
        """For each of these coordinates, the boxes in which it may reach a feature."""
        ranges = [self._bounds(self._coordinates[i].tree, low, high)[:2] for i in indices]
        found = np.array(
            [self._levels[i].miss(*ends) for i, ends in zip(indices, ranges, strict=True)]
        )
        rows = np.flatnonzero(found.any(axis=0))
        whole = self._bounds(self._tree, low[rows], high[rows])
        found[:, rows] &= whole.low < whole.high
        return found

    def _boxes(self, parts: Simplices) -> tuple[Floats, Floats]:
        return self._patches.boxes_within(parts.owners, parts.vertices[..., : parts.dimension])

    def _straightened(self, parts: Simplices, indices: Sequence[int]) -> Simplices:
        """Halve the parts until the coordinates are nearly linear wherever they reach a feature."""
        done = []
        for halvings in range(_MOST_HALVINGS + 1):
            suspects = self._suspects(indices, *self._boxes(parts))
            bends, thin = np.zeros(len(parts)), np.zeros(len(parts), int)
            for index, suspect in zip(indices, suspects, strict=True):
                rows = np.flatnonzero(suspect)
                linear, bend, thin_here = self._linear(parts[rows], index)
                parts.vertices[:, :, parts.dimension + index] = np.nan
                parts.vertices[rows, :, parts.dimension + index] = linear
                self._touched[parts.owners[rows[~np.isnan(linear[:, 0])]]] = True
                bends[rows] = np.maximum(bends[rows], bend)
                thin[rows] += thin_here
            # The levels of two coordinates may be the two sides of a thin feature.
            sliced = ~np.isnan(parts.vertices[:, 0, parts.dimension + np.array(indices)])
            thin = np.maximum(thin, sliced.sum(axis=1) - 1)
            allowed = np.take(_BEND_IF_THIN, parts.dimension - thin, mode="clip")
            if parts.dimension == 2 and not self._patches.affine:
                allowed /= 4  # a warped patch bends a straight feature the same way all along
            bent = bends > np.where(thin, allowed, _BEND)
            done.append(parts[~bent])
            parts = parts[bent]
            if halvings >= 6 and len(parts) > 4096:  # as along a crease, which never straightens
                small = self._negligible(parts, joined(done))
                done.append(parts[small])
                parts = parts[~small]
            room = sum(map(len, done)) + len(parts) * 2**parts.dimension <= _MOST_SIMPLICES
            self.complete &= room or not len(parts)
            if not (len(parts) and room) or halvings == _MOST_HALVINGS:
                break
            self._touched[parts.owners] = True
            parts = parts.halved()
        return joined([*done, parts])

    def _linear(self, parts: Simplices, index: int) -> tuple[Floats, Floats, Mask]:
        """The closest linear function, how far off it is, and whether it crosses a thin feature.

        The function is NaN where it is not needed, or of no use.
        """
        levels, corners = self._levels[index], parts.dimension + 1
        mix, weights = simplex_rule(parts.dimension, 5)
        points = np.vstack([np.eye(corners), mix]) @ parts.vertices
        x = self._patches.place(parts.owners, points[..., : parts.dimension])
        variables = {"t": np.asarray(self._t), **{a: x[..., i] for i, a in enumerate("xyz")}}
        at_vertices, values = np.hsplit(self.values(points, variables, index), [corners])
        fit = np.linalg.solve(mix.T * weights @ mix, mix.T * weights)
        with np.errstate(all="ignore"):
            offsets = values - values[:, :1]
            linear = offsets @ fit.T
            misfit = np.sqrt((offsets - linear @ mix.T) ** 2 @ weights)
            linear += values[:, :1]
            low, high = linear.min(axis=1), linear.max(axis=1)
            noise = 64 * np.spacing(np.maximum(-low, high))
            flat = (high - low <= noise) | ~np.isfinite(values).any(axis=1)
            bend = np.nan_to_num(np.maximum(misfit - noise, 0) / (high - low), nan=1.0)
            reach = 6 * misfit - _ON_FACE * (high - low) - noise
            needed = ~flat & (bend <= _BEND) & levels.miss(low - reach, high + reach)
            thin = needed & (4 * levels.narrowest(low - reach, high + reach) < high - low)
            # A skin on a face has to stay there, so the vertices in it keep their values.
            skin = 50 * levels.narrowest(at_vertices, at_vertices).min(axis=1) < high - low
            skin &= np.abs(at_vertices - linear).max(axis=1) <= 20 * misfit
        linear = np.where(skin[:, None], at_vertices, linear)
        bend[flat | (~needed & (bend <= _BEND))] = 0
        return np.where(needed[:, None], linear, np.nan), bend, thin

    def _negligible(self, parts: Simplices, done: Simplices) -> Mask:
        """Whether all that is still uncertain in a part's patch is small beside what is certain."""
        open_, known = (self._bounds(self._tree, *self._boxes(each)) for each in (parts, done))
        least = np.maximum(np.maximum(known.low, -known.high), 0)
        count = len(self._touched)
        certain = np.bincount(done.owners, least * done.volumes, count)
        doubt = np.bincount(parts.owners, (open_.high - open_.low) * parts.volumes, count)
        return np.asarray((doubt <= _NEGLIGIBLE * certain)[parts.owners])

    def _sliced(self, parts: Simplices, index: int) -> Simplices:
        """Cut the parts along the levels of a coordinate."""
        column = parts.dimension + index
        chosen = ~np.isnan(parts.vertices[:, 0, column])
        if len(self._levels) > 1:
            whole = self._bounds(self._tree, *self._boxes(parts[chosen]))
            chosen[chosen] = whole.low < whole.high
        rest, parts = parts[~chosen], parts[chosen]
        heights = parts.vertices[..., column]
        low, high = heights.min(axis=1), heights.max(axis=1)
        levels = self._levels[index].inner
        while True:
            first = levels.searchsorted(low, "right")
            counts = np.maximum(levels.searchsorted(high) - first, 0) + 1
            if (counts - 1).sum() * parts.dimension <= max(_MOST_SIMPLICES - len(rest), 0):
                break
            levels, self.complete = levels[1::2], False
        rows = np.arange(len(parts)).repeat(counts)
        slabs = np.arange(len(rows)) - (counts.cumsum() - counts - first)[rows]
        edges = np.concatenate([[-np.inf], levels, [np.inf]])
        parts, sources = parts[rows].below(heights[rows] - edges[slabs + 1, None])
        parts, _ = parts.below(edges[slabs[sources], None] - parts.vertices[..., column])
        return joined([rest, parts])
