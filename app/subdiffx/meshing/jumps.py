"""Where a formula jumps along straight segments."""

from collections.abc import Iterator

import numpy as np

from subdiffx.case import Formula
from subdiffx.case.expressions.tree import SPACE, Call, Node, names_in
from subdiffx.case.formula import Expression
from subdiffx.runtime.arrays import Floats, Indices, Mask

_HALVINGS = 52
_SAMPLES = 16
_PARTS = 8
_SMALLEST_JUMP = 1e-6  # relative to the values on its two sides
# More pieces than this mean that the segment runs along a jump. In 1D none can.
_MOST_PIECES = {1: 10_000, 2: 48, 3: 48}


def spatial_parts(formula: Formula) -> Iterator[Formula]:
    """The largest parts of a formula that depend on position alone."""
    if isinstance(formula, Expression):
        yield from map(Expression, _spatial_trees(formula.tree))
    elif formula.variables == SPACE:
        yield formula


def _spatial_trees(tree: Node) -> Iterator[Node]:
    if isinstance(tree, Call) and (names := names_in(tree)) & SPACE:
        if names <= SPACE:
            yield tree
        else:
            for argument in tree.arguments:
                yield from _spatial_trees(argument)


def values_at(formula: Formula, points: Floats, **others: float) -> Floats:
    variables = {**dict(zip("xyz", _axes(points), strict=True)), **others}
    return np.broadcast_to(formula.evaluate(variables), points.shape[:-1])


def may_jump(formula: Formula, low: Floats, high: Floats) -> Mask | None:
    """In each box between two corners. Nothing is known of a Python function."""
    sides = zip(_axes(np.minimum(low, high)), _axes(np.maximum(low, high)), strict=True)
    found = formula.bounds(dict(zip("xyz", sides, strict=True)))
    return None if found is None else ~np.broadcast_to(found.continuous, len(low))


def find_jumps(formula: Formula, starts: Floats, ends: Floats) -> tuple[Indices, Floats]:
    """The segment of each jump, and how far along it the jump is. Both rise."""

    def at(segments: Indices, fractions: Floats) -> Floats:
        return starts[segments] + fractions[:, None] * (ends[segments] - starts[segments])

    suspects = may_jump(formula, starts, ends)
    if suspects is None:
        segments = np.repeat(np.arange(len(starts)), _SAMPLES)
        lows = np.tile(np.arange(_SAMPLES) / _SAMPLES, len(starts))
        highs = lows + 1 / _SAMPLES
    else:
        segments = np.flatnonzero(suspects)
        lows, width = np.zeros(len(segments)), 1.0
        for _ in range(10 if starts.shape[1] == 1 else 7):
            width /= _PARTS
            segments = np.repeat(segments, _PARTS)
            lows = (lows[:, None] + width * np.arange(_PARTS)).ravel()
            kept = may_jump(formula, at(segments, lows), at(segments, lows + width))
            segments, lows = segments[kept], lows[kept]
            kept = np.bincount(segments)[segments] <= _MOST_PIECES[starts.shape[1]]
            segments, lows = segments[kept], lows[kept]
        highs = lows + width

    # Follow the larger change of value: it stays large only at a jump.
    left, right = (values_at(formula, at(segments, side)) for side in (lows, highs))
    least = np.abs(right - left) / 4
    for _ in range(_HALVINGS):
        change = np.abs(right - left)
        kept = (change > least) & (change > _SMALLEST_JUMP * np.maximum(abs(left), abs(right)))
        segments = segments[kept]
        lows, highs, left, right, least = np.array([lows, highs, left, right, least])[:, kept]
        if not len(segments):
            break
        middles = (lows + highs) / 2
        middle = values_at(formula, at(segments, middles))
        before = np.abs(middle - left) > np.abs(right - middle)
        lows, left = np.where(before, (lows, left), (middles, middle))
        highs, right = np.where(before, (middles, middle), (highs, right))
    return segments, (lows + highs) / 2


def _axes(points: Floats) -> list[Floats | float]:
    return [*np.moveaxis(points, -1, 0), 0.0, 0.0][:3]
