"""Writing an expression as a short sum of products g(t) s(x)."""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import islice
from typing import NamedTuple, TypeAlias

from subdiffx.case.expressions.bounds import bounds
from subdiffx.case.expressions.operations import LOGIC
from subdiffx.case.expressions.tree import Call, Node, call, names_in, walk

Box: TypeAlias = Mapping[str, tuple[float, float]]

EVERYWHERE: Box = dict.fromkeys("xyz", (-math.inf, math.inf)) | {"t": (0.0, math.inf)}
MAX_TERMS = 16
_MAX_POWER = 8
_MAX_NODES = 100_000
_SAFE_EXPONENT = 50.0


class _Term(NamedTuple):
    factor: float
    time: Node
    space: Node


class _InseparableError(Exception):
    pass


_ONE = [_Term(1.0, 1.0, 1.0)]


def separate(tree: Node, box: Box = EVERYWHERE) -> list[tuple[Node, Node]] | None:
    """Pairs (g, s) whose products sum to `tree` in the `box`, or None if no short sum was found.

    Constant factors go into g, so that s stays the same when they change.
    """
    pairs = separate_partly(tree, box)
    return None if any(names_in(shape) & {"t", "u"} for _, shape in pairs) else pairs


def separate_partly(tree: Node, box: Box) -> list[tuple[Node, Node]]:
    """The same, but what does not split stays in an s that depends on t too."""
    try:
        terms = [_Term(1.0, 1.0, tree)] if "u" in names_in(tree) else _merged(_terms(tree, box))
    except _InseparableError:
        terms = [_Term(1.0, 1.0, tree)]
    return [(call("*", factor, time), space) for factor, time, space in terms]


def _terms(node: Node, box: Box) -> list[_Term]:
    match node:
        case float():
            return [_Term(node, 1.0, 1.0)] if node else []
        case Call("-", (inner,)):
            return _scaled(-1.0, _terms(inner, box))
        case Call("*", (left, right)):
            return _product(_terms(left, box), _terms(right, box))
        case Call("/", (top, float(bottom))) if bottom:
            return _scaled(1 / bottom, _terms(top, box))
    names = names_in(node)
    if "t" not in names:
        return [_Term(1.0, 1.0, node)]
    if not isinstance(node, Call) or names == {"t"}:
        return [_Term(1.0, node, 1.0)]
    try:
        return _mixed_terms(node, box)
    except _InseparableError:
        return [_Term(1.0, 1.0, node)]


def _mixed_terms(node: Call, box: Box) -> list[_Term]:
    match node:
        case Call("+", parts):
            return _merged([term for part in parts for term in _terms(part, box)])
        case Call("/", (top, bottom)):
            return _product(_terms(top, box), _each_factor("^", _terms(bottom, box), -1.0))
        case Call("^", (base, float(power))) if power.is_integer():
            terms = _terms(base, box)
            if len(terms) > 1 and 0 < power <= _MAX_POWER:
                return reduce(_product, [terms] * int(power))
            return _each_factor("^", terms, power)
        case Call("abs", (inner,)):
            return _each_factor("abs", _terms(inner, box))
        case Call("where", (condition, chosen, other)):
            return _select(condition, _terms(chosen, box), _terms(other, box))
        case Call(operation, _) if operation in LOGIC:
            return _select(node, _ONE, [])
        case Call("sin" | "cos" | "exp" as function, (angle,)):
            return _addition_theorem(function, *_split_sum(_terms(angle, box)), box)
    raise _InseparableError


def _scaled(factor: float, terms: list[_Term]) -> list[_Term]:
    return [term._replace(factor=factor * term.factor) for term in terms]


def _product(left: list[_Term], right: list[_Term]) -> list[_Term]:
    return _merged(
        [
            _Term(a.factor * b.factor, _times(a.time, b.time), _times(a.space, b.space))
            for a in left
            for b in right
        ]
    )


def _times(a: Node, b: Node) -> Node:
    # A fixed order lets x*y and y*x be seen as like terms.
    return call("*", *sorted((a, b), key=repr))


def _each_factor(operation: str, terms: list[_Term], *rest: float) -> list[_Term]:
    """Apply an operation that distributes over products to a single term."""
    if len(terms) != 1:
        raise _InseparableError
    factor, time, space = (call(operation, part, *rest) for part in terms[0])
    if not isinstance(factor, float) or not 0 < abs(factor) < math.inf:
        raise _InseparableError
    return [_Term(factor, time, space)]


def _select(condition: Node, chosen: list[_Term], other: list[_Term]) -> list[_Term]:
    """where(), kept as where() in the factors so that the branch not taken cannot leak NaN."""
    names = names_in(condition)
    if names == {"t"}:
        return _merged(
            [term._replace(time=call("where", condition, term.time, 0.0)) for term in chosen]
            + [term._replace(time=call("where", condition, 0.0, term.time)) for term in other]
        )
    if "t" not in names:
        return _merged(
            [term._replace(space=call("where", condition, term.space, 0.0)) for term in chosen]
            + [term._replace(space=call("where", condition, 0.0, term.space)) for term in other]
        )
    match condition:
        case Call("not", (inner,)):
            return _select(inner, other, chosen)
        case Call("and", (first, second)):
            return _select(first, _select(second, chosen, other), other)
        case Call("or", (first, second)):
            return _select(first, chosen, _select(second, chosen, other))
    raise _InseparableError


def _split_sum(terms: list[_Term]) -> tuple[Node, Node]:
    """g and s such that the terms add up to g(t) + s(x)."""
    if any((term.time != 1 and term.space != 1) or "t" in names_in(term.space) for term in terms):
        raise _InseparableError
    in_time = [call("*", term.factor, term.time) for term in terms if term.time != 1]
    in_space = [call("*", term.factor, term.space) for term in terms if term.time == 1]
    return call("+", 0.0, *in_time), call("+", 0.0, *in_space)


def _addition_theorem(function: str, time: Node, space: Node, box: Box) -> list[_Term]:
    if function == "exp":
        # exp(1000 * (x - t)) is 1 on x = t, where its factors would be infinity and zero.
        (low_t, high_t), (low_x, high_x) = (bounds(part, box)[:2] for part in (time, space))
        if max(min(high_t, -low_x), min(high_x, -low_t)) > _SAFE_EXPONENT:
            raise _InseparableError
    rules = {
        "exp": [(1.0, "exp", "exp")],
        "sin": [(1.0, "sin", "cos"), (1.0, "cos", "sin")],
        "cos": [(1.0, "cos", "cos"), (-1.0, "sin", "sin")],
    }
    return _merged([_Term(sign, call(g, time), call(s, space)) for sign, g, s in rules[function]])


def _merged(terms: list[_Term]) -> list[_Term]:
    """Add up the terms that share their s, then those that share their g."""
    by_space = _collect([(term.space, term.factor, term.time) for term in terms])
    by_time = [
        product
        for moves in (False, True)
        for product in _collect(
            [(g, c, s) for s, c, g in by_space if ("t" in names_in(s)) == moves]
        )
    ]
    merged = [_Term(factor, time, space) for time, factor, space in by_time]
    everything = Call("+", tuple(part for term in merged for part in term))
    if (
        len(merged) > MAX_TERMS
        or next(islice(walk(everything), _MAX_NODES, None), None) is not None
    ):
        raise _InseparableError
    return merged


def _collect(products: list[tuple[Node, float, Node]]) -> list[tuple[Node, float, Node]]:
    """Combine the (shared, factor, rest) that have the same first entry."""
    groups: dict[Node, dict[Node, float]] = {}
    for shared, factor, rest in products:
        group = groups.setdefault(shared, {})
        group[rest] = group.get(rest, 0.0) + factor
    collected = []
    for shared, group in groups.items():
        parts = [(factor, rest) for rest, factor in group.items() if factor and rest != 0]
        if len(parts) == 1:
            collected.append((shared, *parts[0]))
        elif parts:
            collected.append((shared, 1.0, call("+", *[call("*", *part) for part in parts])))
    return collected
