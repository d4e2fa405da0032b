"""A quick proof that an expression has no detail within any cell, for a whole span of time."""

import math
from functools import lru_cache

import numpy as np

from subdiffx.case.expressions.bounds import bounds
from subdiffx.case.expressions.derivative import derivative
from subdiffx.case.expressions.tree import SPACE, Node, evaluate, names_in
from subdiffx.fem.subcells.levels import Box

_BEND = 0.5  # the most that h^2 f'' may be of the range of f; a Gaussian is then two cells wide
_BOXES = {1: 64, 2: 16, 3: 8}  # along each axis
_MOMENTS = 6


def span_around(t: float) -> tuple[float, float]:
    """The powers of two on either side."""
    later = math.ldexp(1.0, math.frexp(t)[1])
    return (later / 2, later) if t > 0 else (t, t)


@lru_cache(maxsize=256)
def is_gentle(tree: Node, ends: tuple[tuple[float, float], ...], sizes: tuple[float, ...]) -> bool:
    """Between the `ends` of x, y, z and t, on cells of at most these `sizes` along the axes."""
    used = names_in(tree)
    if "u" in used:
        return False
    box: Box = dict(zip("xyzt", ends, strict=True))
    axes = sorted(used & SPACE)
    counts = dict.fromkeys(axes, _BOXES[len(axes)])
    counts["t"] = _MOMENTS if box["t"][0] < box["t"][1] else 1
    ticks = {name: np.linspace(*box[name], count + 1) for name, count in counts.items()}
    lows = dict(zip(ticks, np.ix_(*(each[:-1] for each in ticks.values())), strict=True))
    highs = dict(zip(ticks, np.ix_(*(each[1:] for each in ticks.values())), strict=True))
    # Boxes overlap, since bounds do not count a kink at the very end of one.
    margins = {name: 1e-6 * (highs[name] - lows[name]) for name in ticks}
    boxes = {name: (lows[name] - margins[name], highs[name] + margins[name]) for name in ticks}
    if not bounds(tree, boxes).smooth.all():
        return False
    with np.errstate(all="ignore"):
        values = evaluate(tree, {name: (lows[name] + highs[name]) / 2 for name in ticks})
        allowed = _BEND * np.ptp(values.reshape(-1, counts["t"]), axis=0)
        for axis in axes:
            bend = bounds(derivative(derivative(tree, axis), axis), boxes)
            if not (
                sizes["xyz".index(axis)] ** 2 * np.maximum(-bend.low, bend.high) <= allowed
            ).all():
                return False
    return bool(np.isfinite(allowed).all())
