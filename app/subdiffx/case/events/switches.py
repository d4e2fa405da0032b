"""The times at which an expression jumps or has a kink, everywhere at once."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from subdiffx.case.events.crossings import crossings
from subdiffx.case.events.rows import passes, rows_that_matter
from subdiffx.case.events.signal import EPSILON, Signal
from subdiffx.case.expressions.bounds import bounds
from subdiffx.case.expressions.operations import COMPARISONS, LOGIC
from subdiffx.case.expressions.tree import (
    Call,
    Node,
    call,
    evaluate,
    names_in,
    substitute,
    table_call,
)
from subdiffx.runtime.arrays import Floats, Indices, Mask

_PROBES = ((0.382, 0.707, 0.577, 0.618), (0.866, 0.318, 0.141, 1.732), (0.172, 0.541, 0.785, 0.271))
"""Three points of no symmetry: x, y and z as shares of the box, and u."""
_SINGULAR_AT_ZERO = ("sqrt", "^", "log", "/")


class Brackets(NamedTuple):
    """Sorted switches. Each lies between `before` and `after`, where the data is safe to use."""

    before: Floats
    after: Floats
    jump: Mask


def find_switches(signal: Signal, end: float, tolerance: float) -> Brackets:
    found = [
        (index, rows)
        for index, node in signal.calls
        for condition in _conditions(node, tolerance)
        if len(rows := _changes(signal, index, condition, end))
    ]
    if not found:
        return merged([])
    owners = np.concatenate([np.full(len(rows), index) for index, rows in found])
    low, high = np.concatenate([rows for _, rows in found]).T
    before, after, groups = _clusters(low - 2 * np.spacing(low), high + 2 * np.spacing(high))
    # A factor such as 1 - exp(-t) rounds to zero near its root, so look some way to each side.
    gaps = np.r_[np.inf, before[1:] - after[:-1], np.inf] / 2
    around = (
        before - np.minimum(gaps[:-1], 1e-3 * before),
        after + np.minimum(gaps[1:], 1e-3 * after),
    )
    matters = signal.influence(signal.enclose(*around))
    keep = np.zeros(before.size, dtype=bool)
    for index in {index for index, _ in found}:
        own = groups[owners == index]
        keep[own] |= np.broadcast_to(matters[index], keep.shape)[own]
    return Brackets(before[keep], after[keep], _jumps(signal, before[keep], after[keep]))


def merged(parts: list[Brackets]) -> Brackets:
    """All the switches, with those that rounding alone keeps apart made one."""
    if not any(part.before.size for part in parts):
        return Brackets(np.empty(0), np.empty(0), np.empty(0, dtype=bool))
    low, high, jumps = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    before, after, groups = _clusters(low, high)
    return Brackets(before, after, np.bincount(groups, jumps) > 0)


def _clusters(low: Floats, high: Floats) -> tuple[Floats, Floats, Indices]:
    """The unions of intervals that nearly touch, and the union that each went into."""
    order = np.argsort(low)
    low, reach = low[order], np.maximum.accumulate(high[order])
    starts = np.r_[True, low[1:] > reach[:-1] * (1 + 4 * EPSILON)]
    groups = np.empty_like(order)
    groups[order] = np.cumsum(starts) - 1
    return low[starts], reach[np.r_[starts[1:], True]], groups


def _conditions(node: Call, tolerance: float) -> Iterator[Call]:
    """Comparisons that change wherever this one operation switches."""
    operation, arguments = node
    match operation, *arguments:
        case _ if operation in COMPARISONS:
            yield node
        case _ if operation in LOGIC or operation == "where":
            for test in arguments[:1] if operation == "where" else arguments:
                if not (isinstance(test, Call) and test.operation in COMPARISONS | LOGIC):
                    yield Call("!=", (test, 0.0))
        case "table", *_:
            table, point = table_call(node)
            for axis, argument in enumerate(point):
                if "t" in names_in(argument):
                    yield passes(argument, rows_that_matter(table, axis, tolerance).switches)
        case "min" | "max", _, _:
            yield Call(">", arguments)
        case "^", _, float(power) if power > 0 and power.is_integer():
            return
        case (("abs" | "sqrt" | "log" | "^"), inner, *_) | ("/", _, inner):
            yield Call(">", (inner, 0.0))
        case "asin" | "acos", Call("sin" | "cos" as wave, phase):
            yield Call(">", (Call("cos" if wave == "sin" else "sin", phase), 0.0))
        case "asin" | "acos" | "acosh", inner:
            yield Call("<" if operation != "acosh" else ">", (call("abs", inner), 1.0))
        case "tan", phase:
            yield Call(">", (call("cos", phase), 0.0))
        case "atan2", rise, run:
            yield Call("<", (call("where", call("<", run, 0.0), rise, 1.0), 0.0))


def _changes(signal: Signal, index: int, condition: Call, end: float) -> Floats:
    """Rows (low, high) around the times at which a condition changes at every point."""
    variants: list[Node] = [condition]
    if names_in(condition) != {"t"}:
        variants = [substitute(condition, point) for point in _probes(signal)]
    if not all(isinstance(variant, Call) and "t" in names_in(variant) for variant in variants):
        return np.empty((0, 2))
    first, *others = variants
    assert isinstance(first, Call)
    rows = crossings(first, end, partial(_matters, signal, index))
    for other in others:
        near = rows[:, 0] * (1 - 64 * EPSILON), rows[:, 1] * (1 + 64 * EPSILON)
        rows = rows[~bounds(other, {"t": near}).smooth]
    node = signal.nodes[index]
    if len(rows) and isinstance(node, Call) and node.operation in _SINGULAR_AT_ZERO:
        sides = evaluate(first.arguments[0], {"t": rows * [1 - 1e-6, 1 + 1e-6]})
        rows = rows[~(np.abs(sides).max(axis=1) < 1e-290)]  # exp(-t) underflows, but has no root
    return rows


def _matters(signal: Signal, index: int, low: Floats, high: Floats) -> Mask:
    around = low * (1 - 1e-3), high * (1 + 1e-3)
    return np.broadcast_to(signal.influence(signal.enclose(*around))[index], low.shape)


def _probes(signal: Signal) -> list[dict[str, float]]:
    return [
        {"u": u}
        | {
            name: float(signal.box[name][0] + share * np.ptp(signal.box[name]))
            for name, share in zip("xyz", shares, strict=True)
        }
        for *shares, u in _PROBES
    ]


def _jumps(signal: Signal, before: Floats, after: Floats) -> Mask:
    """Across a jump the change stays as the interval shrinks; across a kink it shrinks too."""
    wider = 32 * (after - before)
    times = np.array([before - wider, before, after, after + wider])
    tree = signal.nodes[-1]
    views: list[Any] = []
    for point in _probes(signal)[: 1 if signal.in_time_alone() else None]:
        views.append(evaluate(tree, {"t": times} | {k: np.array(v) for k, v in point.items()}))
    if not signal.in_time_alone():
        views += bounds(tree, {**signal.box, "u": (-1.0, 1.0), "t": (times, times)})[:2]
    values = np.array(views)
    near, far = np.abs(values[:, 2] - values[:, 1]), np.abs(values[:, 3] - values[:, 0])
    seen = ((near > 0.9 * far) & (near > 1e-14 * np.abs(values[:, 1]))).any(axis=0)
    unseen = ~(far > 0).any(axis=0) & (not signal.in_time_alone())
    return np.asarray((seen | unseen) & ~signal.enclose(before, after)[-1].continuous)
