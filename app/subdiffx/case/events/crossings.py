"""The times at which a condition in t changes, by bisection on its bounds."""

from collections.abc import Callable

import numpy as np

from subdiffx.case.events.signal import EARLIEST, EPSILON, Signal, TooManyEventsError
from subdiffx.case.expressions.derivative import derivative
from subdiffx.case.expressions.tree import Call, Node, call, evaluate, names_in, spell, walk
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.phrases import shown

MAX_SWITCHES = 100_000
_BATCH = 1024
"""Intervals to a pass: below this many, NumPy's time goes into the calls and not the numbers."""


def crossings(
    condition: Call, end: float, matters: Callable[[Floats, Floats], Mask] | None = None
) -> Floats:
    """Rows (low, high) of the narrowest intervals that hold every change up to about `end`.

    `matters` may rule out stretches of time, and is asked only when there are many changes.
    """
    left, right = condition.arguments
    difference = call("+", left, call("-", right))
    if "t" in names_in(left) and "t" in names_in(right):
        condition = Call(condition.operation, (difference, 0.0))
    signal = Signal(condition, {})
    low, high = _first_guess(condition, difference, end)
    found = [np.empty((0, 2))]
    while low.size:
        low, high = _split(low, high, int(np.clip(_BATCH // low.size, 4, 256)))
        undecided = ~signal.enclose(low, high, tight=True)[-1].smooth
        low, high = low[undecided], high[undecided]
        if matters and low.size > _BATCH:
            keep = matters(low, high)
            low, high = low[keep], high[keep]
        if low.size > MAX_SWITCHES:
            low, high = _seen_to_change(condition, low, high)
        done = (high <= np.nextafter(low, np.inf)) | _lost_in_rounding(low, high)
        found.append(np.column_stack([low[done], high[done]]))
        low, high = low[~done], high[~done]
    return np.concatenate(found)


def linear_form(tree: Node) -> tuple[float, float] | None:
    """(a, b) if the tree is a + b t with b other than 0."""
    operations = {node.operation for node in walk(tree) if isinstance(node, Call)}
    slope = derivative(tree, "t") if operations <= {"+", "-", "*", "/"} else None
    if not isinstance(slope, float) or slope == 0:
        return None
    return float(evaluate(tree, {"t": np.zeros(())})), slope


def _first_guess(condition: Call, difference: Node, end: float) -> tuple[Floats, Floats]:
    """The whole run, or the surroundings of the root if the condition is linear."""
    whole = np.array([EARLIEST * end]), np.array([end * (1 + 8 * EPSILON)])
    if (line := linear_form(difference)) is None:
        return whole
    root = np.array([-line[0] / line[1]])
    if not whole[0] <= root <= 2 * end:
        return np.empty(0), np.empty(0)
    near = root * (1 - 50 * EPSILON), root * (1 + 50 * EPSILON)
    before, after = evaluate(condition, {"t": np.concatenate(near)})
    return near if before != after else whole


def _split(low: Floats, high: Floats, parts: int) -> tuple[Floats, Floats]:
    """Cut each interval into parts that hold equally many floating-point numbers."""
    first, last = low.view(np.int64)[:, None], high.view(np.int64)[:, None]
    stride = -((first - last) // parts)
    edges = np.minimum(first + stride * np.arange(parts + 1), last).view(np.float64)
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    return low[low < high], high[low < high]


def _lost_in_rounding(low: Floats, high: Floats) -> Mask:
    """Many undecided intervals side by side in a tiny stretch, where rounding decides."""
    if low.size < 32:
        return np.zeros(low.size, dtype=bool)
    starts = np.flatnonzero(np.r_[True, low[1:] != high[:-1]])
    counts = np.diff(np.r_[starts, low.size])
    tiny = high[starts + counts - 1] < low[starts] * (1 + 1e-6)
    return np.repeat((counts >= 32) & tiny, counts)


def _seen_to_change(condition: Call, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Bounds cannot decide between two sides that are equal for a while, but samples can."""
    middle = low + 0.382 * (high - low)
    first, inside, last = (evaluate(condition, {"t": t}) for t in (low, middle, high))
    changes = (first != inside) | (inside != last)
    if changes.sum() > MAX_SWITCHES / 100:
        raise TooManyEventsError(
            f"{shown(spell(condition))} switches more than {MAX_SWITCHES:,} times, which is too "
            "often to follow; shorten the run, or give the data's average over a period"
        )
    return low[changes], high[changes]
