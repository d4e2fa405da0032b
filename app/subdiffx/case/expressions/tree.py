"""The tree of an expression: building, simplifying, evaluating and printing it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from subdiffx.case.expressions.operations import COMPARISONS, OPERATIONS
from subdiffx.case.expressions.table import Table
from subdiffx.runtime.arrays import Floats

SPACE = frozenset("xyz")
VARIABLES = ("x", "y", "z", "t", "u")
CONSTANTS = {"pi": math.pi, "e": math.e}

# Points evaluated at a time, so that the temporaries stay in the processor's cache.
_BLOCK = 16_000


class Call(NamedTuple):
    """An operation on its arguments. "+" takes any number of them, and "-" takes one.

    "table" takes a Table and then the table's own arguments.
    """

    operation: str
    arguments: tuple["Node", ...]


Node: TypeAlias = float | str | Call | Table


def table_call(node: Call) -> tuple[Table, tuple[Node, ...]]:
    table = node.arguments[0]
    assert isinstance(table, Table)
    return table, node.arguments[1:]


def walk(tree: Node) -> Iterator[Node]:
    """Every node of the tree."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, Call):
            waiting.extend(node.arguments)


def names_in(tree: Node) -> frozenset[str]:
    return frozenset(node for node in walk(tree) if isinstance(node, str))


def call(operation: str, *arguments: Node) -> Node:
    """Build a node, working out constants and dropping neutral operands."""
    if all(isinstance(argument, float | Table) for argument in arguments):
        with np.errstate(all="ignore"):
            return float(OPERATIONS[operation](*arguments))
    match operation, *arguments:
        case "+", *terms:
            kept = tuple(term for term in terms if term != 0)
            return kept[0] if len(kept) == 1 else Call("+", kept)
        case ("*", 0, _) | ("*", _, 0) | ("/", 0, _) | ("/", _, math.inf):
            return 0.0
        case ("*", 1, _):
            return arguments[1]
        case ("*" | "/" | "^", _, 1):
            return arguments[0]
        case ("^", _, 0):
            return 1.0
        case ("-", Call("-", (inner,))):
            return inner
        case ("where", float(condition), _, _):
            return arguments[1 if condition else 2]
        case ("where", _, chosen, other) if chosen == other:
            return arguments[1]
    return Call(operation, arguments)


def substitute(tree: Node, values: Mapping[str, Node]) -> Node:
    """Replace names, and simplify."""
    if isinstance(tree, Call):
        return call(tree.operation, *[substitute(node, values) for node in tree.arguments])
    return values.get(tree, tree) if isinstance(tree, str) else tree


def evaluate(tree: Node, values: Mapping[str, Floats]) -> Floats:
    """The tree's value as a new array, in the shape that `values` broadcast to."""
    arrays = {name: value for name, value in values.items() if value.ndim}
    result = np.empty(np.broadcast_shapes(*(array.shape for array in arrays.values())))
    scalars: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        if result.size <= _BLOCK or any(a.shape != result.shape for a in arrays.values()):
            result[...] = _value(tree, values, scalars)
            return result
        flat = {name: array.reshape(-1) for name, array in arrays.items()}
        for start in range(0, result.size, _BLOCK):
            part = slice(start, start + _BLOCK)
            block = {**values, **{name: array[part] for name, array in flat.items()}}
            result.reshape(-1)[part] = _value(tree, block, scalars)
    return result


def _value(node: Node, values: Mapping[str, Floats], scalars: dict[int, Any]) -> Any:
    """`scalars` remembers the parts that are the same in every block, such as those in t alone."""
    if not isinstance(node, Call):
        return values[node] if isinstance(node, str) else node
    if id(node) in scalars:
        return scalars[id(node)]
    result = OPERATIONS[node.operation](*[_value(part, values, scalars) for part in node.arguments])
    if result.ndim == 0:
        scalars[id(node)] = result
    return result


_RANKS = {"or": 1, "and": 2, "not": 3, "+": 5, "*": 6, "/": 6, "-": 7, "^": 8}
_RANKS |= dict.fromkeys(COMPARISONS, 4)


def spell(node: Node, needed: int = 0) -> str:
    """Text for the tree, in brackets if it binds less tightly than `needed`."""
    if isinstance(node, str):
        return node
    if isinstance(node, Table):
        return node.name
    if not isinstance(node, Call):
        text = repr(node).removesuffix(".0")
        return f"({text})" if text.startswith("-") and needed > _RANKS["-"] else text
    operation, arguments = node
    if operation == "table":
        operation, arguments = spell(arguments[0]), arguments[1:]
    if operation not in _RANKS:
        return f"{operation}({', '.join([spell(argument) for argument in arguments])})"
    rank = _RANKS[operation]
    if len(arguments) == 1:
        text = operation.replace("not", "not ") + spell(arguments[0], rank)
    else:
        first = spell(arguments[0], rank if operation in "*/" else rank + 1)
        parts = [first, *[spell(argument, rank + 1) for argument in arguments[1:]]]
        text = f" {operation} ".join(parts).replace("+ -", "- ").replace(" ^ ", "^")
    return f"({text})" if rank < needed else text
