"""What an expression can do within boxes: its range, and whether it may jump or have a kink."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from subdiffx.case.expressions import intervals
from subdiffx.case.expressions.intervals import DOMAINS, RANGES, Interval
from subdiffx.case.expressions.operations import COMPARISONS, LOGIC
from subdiffx.case.expressions.table import Table
from subdiffx.case.expressions.tree import Call, Node, table_call
from subdiffx.runtime.arrays import Floats, Mask


class Bounds(NamedTuple):
    """One entry for each box. The range holds every finite value in it, and is never NaN."""

    low: Floats
    high: Floats
    smooth: Mask
    """False where it may have a jump or a kink."""
    continuous: Mask
    """False where it may have a jump."""


class Enclosure(NamedTuple):
    """The bounds of one node, as numbers or arrays, and whether its value may be NaN."""

    low: Any
    high: Any
    smooth: Any = np.True_
    continuous: Any = np.True_
    all_defined: Any = np.True_
    any_defined: Any = np.True_

    @property
    def range(self) -> Interval:
        return self.low, self.high

    @property
    def truth(self) -> tuple[Any, Any]:
        """Whether it is surely true, and whether it may be. NaN counts as true."""
        surely = (self.low > 0) | (self.high < 0) | ~self.any_defined
        return surely, (self.low != 0) | (self.high != 0) | ~self.all_defined


def bounds(tree: Node, boxes: Mapping[str, Interval]) -> Bounds:
    """The bounds of a tree, in the shape that the ends of `boxes` broadcast to."""
    shape = np.broadcast_shapes(*(np.shape(end) for box in boxes.values() for end in box))
    with np.errstate(all="ignore"):
        found = _enclose(tree, boxes)
    return Bounds(*(np.broadcast_to(part, shape).copy() for part in found[:4]))


def _enclose(node: Node, boxes: Mapping[str, Interval]) -> Enclosure:
    if isinstance(node, Call):
        return combine(node, [_enclose(argument, boxes) for argument in node.arguments])
    return leaf(node, boxes)


def leaf(node: float | str | Table, boxes: Mapping[str, Interval]) -> Enclosure:
    if isinstance(node, str):
        return Enclosure(*(np.asarray(end, dtype=np.float64) for end in boxes[node]))
    value = np.float64(0 if isinstance(node, Table) else node)
    return Enclosure(value, value)


def combine(node: Call, parts: Sequence[Enclosure]) -> Enclosure:
    """The enclosure of a node from those of its arguments. The caller silences NumPy."""
    operation = node.operation
    if operation in COMPARISONS:
        return _indicator(*_compare(operation, *parts))
    if operation in LOGIC:
        return _indicator(*_logic(operation, parts))
    if operation == "where":
        return _settled(_select(*parts))
    if operation == "*" and node.arguments[0] == node.arguments[1]:
        operation, parts = "^", [parts[0], leaf(2.0, {})]
    ranges = [part.range for part in parts]
    table = table_call(node)[0] if operation == "table" else None
    low, high = table.range(ranges[1:]) if table else RANGES[operation](*ranges)
    smooth, continuous, all_defined, any_defined = (
        reduce(np.logical_and, flags) for flags in list(zip(*parts, strict=True))[2:]
    )
    if operation in ("min", "max"):
        smooth, continuous = _regularity_of_extreme(operation, parts)
    elif table:
        no_knot, no_jump = table.regularity(ranges[1:])
        smooth, continuous = smooth & no_knot, continuous & no_jump
    elif operation == "abs":
        smooth = smooth & ~_straddles_zero(ranges[0])
    elif (jumps := _may_jump(operation, ranges)) is not None:
        smooth, continuous = smooth & ~jumps, continuous & ~jumps
    if (domain := _domain(operation, ranges)) is not None:
        all_defined, any_defined = all_defined & domain[0], any_defined & domain[1]
    return _settled(Enclosure(low, high, smooth, continuous, all_defined, any_defined))


def _settled(found: Enclosure) -> Enclosure:
    """Unknown ends become infinite, and what is constant is smooth whatever its parts do."""
    low, high = np.fmax(found.low, -np.inf), np.fmin(found.high, np.inf)
    if not found.any_defined.all():
        low = np.where(found.any_defined, low, -np.inf)
        high = np.where(found.any_defined, high, np.inf)
    if found.smooth.all():
        return Enclosure(low, high, *found[2:])
    constant = low == high
    return Enclosure(low, high, found.smooth | constant, found.continuous | constant, *found[4:])


def _indicator(surely: Any, possibly: Any) -> Enclosure:
    decided = surely == possibly
    return Enclosure(surely.astype(np.float64), possibly.astype(np.float64), decided, decided)


def _compare(operation: str, a: Enclosure, b: Enclosure) -> tuple[Any, Any]:
    if operation == "!=":
        surely, possibly = _compare("==", a, b)
        return ~possibly, ~surely
    if operation in (">", ">="):
        a, b = b, a
    if operation == "==":
        surely = (a.high <= b.low) & (b.high <= a.low)
        possibly = (a.low <= b.high) & (b.low <= a.high)
    elif operation in ("<", ">"):
        surely, possibly = a.high < b.low, a.low < b.high
    else:
        surely, possibly = a.high <= b.low, a.low <= b.high
    # A comparison with NaN is false.
    return surely & (a.all_defined & b.all_defined), possibly & (a.any_defined & b.any_defined)


def _logic(operation: str, parts: Sequence[Enclosure]) -> tuple[Any, Any]:
    surely, possibly = zip(*(part.truth for part in parts), strict=True)
    if operation == "not":
        return ~possibly[0], ~surely[0]
    join = np.logical_and if operation == "and" else np.logical_or
    return join(*surely), join(*possibly)


def _select(condition: Enclosure, chosen: Enclosure, other: Enclosure) -> Enclosure:
    surely, possibly = condition.truth
    first, second = possibly & chosen.any_defined, ~surely & other.any_defined
    return Enclosure(
        np.minimum(np.where(first, chosen.low, np.inf), np.where(second, other.low, np.inf)),
        np.maximum(np.where(first, chosen.high, -np.inf), np.where(second, other.high, -np.inf)),
        (surely & chosen.smooth) | (~possibly & other.smooth),
        (surely & chosen.continuous) | (~possibly & other.continuous),
        (~possibly | chosen.all_defined) & (surely | other.all_defined),
        first | second,
    )


def _contenders(operation: str, parts: Sequence[Enclosure]) -> list[Any]:
    """For each argument of min or max, whether it may give the value. Ties go to the first."""
    ranges = [part.range if operation == "max" else (-part.high, -part.low) for part in parts]
    floor = reduce(np.maximum, [low for low, _ in ranges])
    taken, found = np.False_, []
    for low, high in ranges:
        found.append((high > floor) | ((low == floor) & ~taken))
        taken = taken | (low == floor)
    # One that never rises above the floor is not needed if another never falls below it.
    covered = reduce(np.logical_or, [(low == floor) & (high > floor) for low, high in ranges])
    return [may & ((high > floor) | ~covered) for may, (_, high) in zip(found, ranges, strict=True)]


def _regularity_of_extreme(operation: str, parts: Sequence[Enclosure]) -> tuple[Any, Any]:
    may_win = _contenders(operation, parts)
    smooth, continuous = sum(may.astype(int) for may in may_win) == np.int_(1), np.True_
    for may, part in zip(may_win, parts, strict=True):
        smooth, continuous = smooth & (~may | part.smooth), continuous & (~may | part.continuous)
    return smooth, continuous


def _straddles_zero(a: Interval) -> Any:
    return (a[0] < 0) & (a[1] > 0)


def _may_jump(operation: str, ranges: list[Interval]) -> Any:
    """Poles and branch cuts, or None for an operation that has neither."""
    match operation:
        case "/":
            top, bottom = ranges  # x / abs(x) jumps, though abs(x) only touches zero
            touches = (bottom[0] == 0) | (bottom[1] == 0)
            return _straddles_zero(bottom) | (touches & _straddles_zero(top))
        case "^":
            return _straddles_zero(ranges[0]) & (ranges[1][0] < 0)
        case "tan":
            return intervals.holds_phase(ranges[0], np.pi / 2, np.pi)
        case "gamma" | "polygamma":
            return intervals.holds_gamma_pole(ranges[-1])
        case "atan2":
            return intervals.crosses_cut(*ranges)
    return None


def _domain(operation: str, ranges: list[Interval]) -> tuple[Any, Any] | None:
    """Whether the operation is defined in all of the box and in any of it, if it may not be."""
    low, high = ranges[0]
    if operation in DOMAINS:
        start, end = DOMAINS[operation]
        return (low >= start) & (high <= end), (high >= start) & (low <= end)
    if operation == "^":
        whole = intervals.holds_phase(ranges[1], 0.0, 1.0)
        return (low >= 0) | (whole & (ranges[1][0] == ranges[1][1])), (high >= 0) | whole
    return None
