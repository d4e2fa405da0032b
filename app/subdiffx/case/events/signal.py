"""An expression seen as a function of time, with the bounds and the influence of each part."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from subdiffx.case.expressions.bounds import Enclosure, bounds, combine, leaf
from subdiffx.case.expressions.derivative import derivative
from subdiffx.case.expressions.intervals import Interval, magnitude
from subdiffx.case.expressions.operations import COMPARISONS, LOGIC
from subdiffx.case.expressions.tree import Call, Node, evaluate, walk
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError

EPSILON = float(np.finfo(np.float64).eps)
EARLIEST = 1e-30
"""The share of the run before which nothing is looked for."""


class TooManyEventsError(InputError):
    """The data switches or oscillates more often than any run could follow."""


class Signal:
    """The distinct nodes of a tree, each after its arguments, so that the last is the whole."""

    def __init__(self, tree: Node, box: Mapping[str, Interval]) -> None:
        self.box = {**box, "u": (-np.inf, np.inf)}
        self.nodes: list[Node] = []
        self.arguments: list[tuple[int, ...]] = []
        self.variables: list[frozenset[str]] = []
        self._add(tree, {})

    def _add(self, node: Node, known: dict[Any, int]) -> int:
        parts: tuple[int, ...] = ()
        if isinstance(node, Call):
            if node.operation in ("min", "max") and (half := (len(node.arguments) + 1) // 2) > 1:
                halves = node.arguments[:half], node.arguments[half:]
                pair = [Call(node.operation, part) if part[1:] else part[0] for part in halves]
                node = Call(node.operation, tuple(pair))
            parts = tuple(self._add(argument, known) for argument in node.arguments)
        identity = (node.operation, parts) if isinstance(node, Call) else node
        if identity not in known:
            known[identity] = len(self.nodes)
            self.nodes.append(node)
            self.arguments.append(parts)
            own = frozenset([node] if isinstance(node, str) else [])
            self.variables.append(own.union(*[self.variables[part] for part in parts]))
        return known[identity]

    @cached_property
    def calls(self) -> list[tuple[int, Call]]:
        """The operations that depend on time, with their positions."""
        return [
            (index, node)
            for index, node in enumerate(self.nodes)
            if isinstance(node, Call) and "t" in self.variables[index]
        ]

    def in_time_alone(self, index: int = -1) -> bool:
        return self.variables[index] == {"t"}

    def enclose(self, low: Floats, high: Floats, *, tight: bool = False) -> list[Enclosure]:
        """Every node's bounds for low <= t <= high. `tight` costs more, and narrows them."""
        boxes = {**self.box, "t": (low, high)}
        found: list[Enclosure] = []
        for index, node in enumerate(self.nodes):
            if not isinstance(node, Call):
                found.append(leaf(node, boxes))
                continue
            parts = [found[part] for part in self.arguments[index]]
            found.append(combine(node, parts))
            if tight and index in self._slopes:
                found[-1] = _mean_value_form(node, self._slopes[index], found[-1], parts, low, high)
        return found

    @cached_property
    def _slopes(self) -> dict[int, Node]:
        """Derivatives of the functions' arguments in which t repeats, as their bounds are loose."""
        arguments = {
            part
            for index, node in self.calls
            if node.operation not in ("+", "-", "*")
            for part in self.arguments[index]
        }
        return {
            index: derivative(node, "t")
            for index, node in self.calls
            if index in arguments
            and self.in_time_alone(index)
            and node.operation in ("+", "-", "*", "/")
            and sum(part == "t" for part in walk(node)) > 1
        }

    def influence(self, found: list[Enclosure], negligible: Floats | None = None) -> list[Any]:
        """For each node, where it may change the whole by more than `negligible`, or at all."""
        gains: list[Any] = [0.0] * (len(self.nodes) - 1) + [1.0]
        matters: list[Any] = [np.False_] * len(self.nodes)
        for index, node in reversed(self.calls):
            # Where the data is undefined, the stepper has the better error to give.
            gain = np.where(found[index].any_defined, gains[index], 0.0)
            spread = found[index].high - found[index].low
            if negligible is not None:
                matters[index] = gain * spread > negligible
            elif node.operation in COMPARISONS or node.operation in LOGIC:
                matters[index] = (gain > 0) & (spread > 0)
            else:
                matters[index] = gain > 0
            parts = self.arguments[index]
            factors = _gains(node.operation, [found[part] for part in parts])
            for part, factor in zip(parts, factors, strict=True):
                if "t" not in self.variables[part]:
                    continue
                passed = np.where(matters[index], np.inf, 0.0) if factor is None else gain * factor
                gains[part] = np.fmax(gains[part], passed)  # fmax skips the NaN of 0 * inf
        return matters


def _gains(operation: str, parts: list[Enclosure]) -> list[Any]:
    """Bounds on the derivative with respect to each argument, or None where there is none."""
    match operation:
        case "+" | "-" | "abs":
            return [1.0] * len(parts)
        case "*":
            return [magnitude(part.range)[1] for part in reversed(parts)]
        case "/":
            top, bottom = magnitude(parts[0].range)[1], magnitude(parts[1].range)[0]
            return [1 / bottom, top / bottom / bottom]
        case "where":
            surely, possibly = parts[0].truth
            return [None, 1.0 * possibly, 1.0 * ~surely]
        case "min" | "max":
            a, b = parts if operation == "max" else parts[::-1]
            return [1.0 * (a.high >= b.low), 1.0 * (b.high >= a.low)]
    return [None] * len(parts)


def _mean_value_form(
    node: Call, slope: Node, plain: Enclosure, parts: list[Enclosure], low: Floats, high: Floats
) -> Enclosure:
    """f(middle) +- max |f'| * half the width, whose excess shrinks as the width squared."""
    middle = (low + high) / 2
    value = evaluate(node, {"t": middle})
    steepest = magnitude(bounds(slope, {"t": (low, high)})[:2])[1]
    terms = parts if node.operation == "+" else [plain]
    rounding = 2 * EPSILON * sum(magnitude(term.range)[1] for term in terms)
    reach = steepest * np.maximum(high - middle, middle - low) + np.where(steepest > 0, rounding, 0)
    reach = np.where(plain.continuous & plain.all_defined, reach, np.inf)
    return plain._replace(
        low=np.fmax(plain.low, value - reach), high=np.fmin(plain.high, value + reach)
    )
