"""What each operator and function computes, on float arrays."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from subdiffx.case.expressions.mittag_leffler import mittag_leffler

Operation: TypeAlias = Callable[..., Any]


def _special(name: str) -> Operation:
    def call(*arguments: Any) -> Any:
        import scipy.special  # slow to import, and most cases never need it

        return getattr(scipy.special, name)(*arguments)

    return call


def _indicator(test: Operation) -> Operation:
    return lambda *arguments: test(*arguments).astype(np.float64)


def _power(base: Any, exponent: Any) -> Any:
    # The general routine is many times slower than multiplying.
    if np.ndim(exponent) == 0 and exponent in (2, 3, 4):
        square = np.square(base)
        return square if exponent == 2 else square * (base if exponent == 3 else square)
    return np.power(base, exponent)


COMPARISONS: dict[str, Operation] = {
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
}

LOGIC: dict[str, Operation] = {
    "and": _indicator(np.logical_and),
    "or": _indicator(np.logical_or),
    "not": _indicator(np.logical_not),
}

FUNCTIONS: dict[str, Operation] = {
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "min": lambda *arguments: reduce(np.minimum, arguments),
    "max": lambda *arguments: reduce(np.maximum, arguments),
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _special("gamma"),
    "mittag_leffler": mittag_leffler,
}

OPERATIONS: dict[str, Operation] = {
    "+": lambda *terms: reduce(np.add, terms),
    "-": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "table": lambda table, *point: table(*point),
    "polygamma": _special("polygamma"),  # arises only in derivatives
    **COMPARISONS,
    **LOGIC,
    **FUNCTIONS,
}
