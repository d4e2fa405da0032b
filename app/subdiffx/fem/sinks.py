"""A reaction -k(x) u with k >= 0 belongs in the constant matrix, where every engine serves it."""

from dataclasses import replace

import numpy as np

from subdiffx.case.expressions.separate import Box
from subdiffx.case.expressions.tree import Call, Node, call, names_in, substitute
from subdiffx.case.formula import Expression
from subdiffx.fem.data import Field


def decay_rates(reaction: Field, box: Box) -> Field | None:
    """k, if the reaction is sure to be such a sink everywhere in the `box`."""
    rates = []
    for piece in reaction:
        formula = piece.formula
        if not isinstance(formula, Expression) or "t" in formula.variables:
            return None
        if not _proportional(formula.tree):
            return None
        rate = Expression(call("-", substitute(formula.tree, {"u": 1.0})))
        found = rate.bounds(box)
        if not (found.low >= 0 and np.isfinite(found.high)):
            return None
        if found.high > 0:
            rates.append(replace(piece, formula=rate))
    return tuple(rates)


def _proportional(node: Node) -> bool:
    """Whether it is u times something that does not depend on u."""
    match node:
        case Call("+" | "-", parts):
            return all(map(_proportional, parts))
        case Call("*", (left, right)) if "u" not in names_in(left):
            return _proportional(right)
        case Call("*" | "/", (left, right)):
            return _proportional(left) and "u" not in names_in(right)
        case Call("where", (condition, *branches)):
            return "u" not in names_in(condition) and all(map(_proportional, branches))
    return node in ("u", 0.0)
