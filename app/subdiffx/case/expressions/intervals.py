"""Interval arithmetic: the range of each numerical operation, given the ranges of its arguments.

The ends go through the same floating-point operations as the values do. Those are monotone, so
the ranges hold the computed values without outward rounding. An end may come out as NaN, which
stands for "unknown".
"""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np

from subdiffx.case.expressions.mittag_leffler import mittag_leffler
from subdiffx.case.expressions.operations import OPERATIONS

Interval: TypeAlias = tuple[Any, Any]
"""The low and high ends, as numbers or arrays."""

DOMAINS = {
    **dict.fromkeys(("sqrt", "log"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "acosh": (1.0, np.inf),
}
_GAMMA_MINIMUM = 0.8856031944108886


def hull(*values: Any) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def holds_phase(a: Interval, phase: float, period: float) -> Any:
    """Whether phase + k * period lies in `a` for some whole k."""
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def holds_gamma_pole(a: Interval) -> Any:
    return np.ceil(a[0]) <= np.minimum(a[1], 0.0)


def crosses_cut(y: Interval, x: Interval) -> Any:
    """Whether atan2 may jump, which it does across the negative x axis."""
    return (y[0] < 0) & (y[1] >= 0) & (x[0] <= 0)


def _unbounded_where(unbounded: Any, a: Interval) -> Interval:
    return np.where(unbounded, -np.inf, a[0]), np.where(unbounded, np.inf, a[1])


def _monotone(name: str) -> Callable[[Interval], Interval]:
    function, domain = OPERATIONS[name], DOMAINS.get(name)
    if domain is None:
        return lambda a: hull(function(a[0]), function(a[1]))
    return lambda a: hull(function(np.clip(a[0], *domain)), function(np.clip(a[1], *domain)))


def _endwise(name: str) -> Callable[..., Interval]:
    """For operations that rise with each argument."""
    function = OPERATIONS[name]
    return lambda *parts: (function(*[p[0] for p in parts]), function(*[p[1] for p in parts]))


def _corners(corners: list[Any]) -> Interval:
    # 0 * inf, 0 / 0 and inf / inf are NaN. The other corners give the far end, and 0 the near one.
    return hull(*[np.where(corner == corner, corner, 0.0) for corner in corners])


def _ends(a: Interval) -> tuple[Any, ...]:
    return a[:1] if a[0] is a[1] else a


def _product(a: Interval, b: Interval) -> Interval:
    return _corners([p * q for p in _ends(a) for q in _ends(b)])


def _quotient(a: Interval, b: Interval) -> Interval:
    if b[0] is b[1]:
        return _corners([a[0] / b[0], a[1] / b[0]])
    # A zero at an end is approached from within.
    below = np.where(b[0] == 0, 0.0, b[0]), np.where(b[1] == 0, -0.0, b[1])
    ratio = _corners([p / q for p in _ends(a) for q in below])
    return _unbounded_where((b[0] < 0) & (b[1] > 0) & ((a[0] != 0) | (a[1] != 0)), ratio)


def _power(a: Interval, b: Interval) -> Interval:
    power = OPERATIONS["^"]
    if np.ndim(b[0]) or np.ndim(b[1]) or b[0] != b[1]:
        corners = hull(*[power(np.maximum(p, 0.0), q) for p in a for q in b])
        return _unbounded_where((a[0] < 0) & holds_phase(b, 0.0, 1.0), corners)
    exponent = float(b[0])
    if exponent % 2 == 0:
        a = magnitude(a)
    elif exponent % 2 != 1:
        a = np.maximum(a[0], 0.0), np.maximum(a[1], 0.0)
    elif exponent < 0:
        return _quotient((1.0, 1.0), _power(a, (-exponent, -exponent)))
    return hull(power(a[0], exponent), power(a[1], exponent))


def _wave(name: str, crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        low, high = hull(OPERATIONS[name](a[0]), OPERATIONS[name](a[1]))
        return (
            np.where(holds_phase(a, crest + np.pi, 2 * np.pi), -1.0, low),
            np.where(holds_phase(a, crest, 2 * np.pi), 1.0, high),
        )

    return rule


def _tangent(a: Interval) -> Interval:
    low, high = np.tan(a[0]), np.tan(a[1])
    return _unbounded_where(holds_phase(a, np.pi / 2, np.pi) | (low > high), (low, high))


def _angle(y: Interval, x: Interval) -> Interval:
    low, high = hull(*[np.arctan2(p + 0.0, q + 0.0) for p in y for q in x])
    cut = crosses_cut(y, x)
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high)


def _gamma(a: Interval) -> Interval:
    """Between two poles |gamma| is convex, and turns where the digamma function changes sign."""
    low, high = _monotone("gamma")(a)
    turns = (OPERATIONS["polygamma"](0, a[0]) < 0) & (OPERATIONS["polygamma"](0, a[1]) > 0)
    nearest_zero = np.where(a[0] > 0, _GAMMA_MINIMUM, 0.0)
    ends = hull(low, high, np.where(turns, nearest_zero, low))
    return _unbounded_where(holds_gamma_pole(a), ends)


def _polygamma(order: Interval, a: Interval) -> Interval:
    ends = hull(*[OPERATIONS["polygamma"](order[0], end) for end in a])
    return _unbounded_where(a[0] <= 0, ends)


def _mittag_leffler(z: Interval, a: Interval, b: Interval) -> Interval:
    orders = float(a[0]), float(b[0])
    inside = [np.clip(turn, *z) for turn in _turning_points(*orders)]
    return hull(*[mittag_leffler(point, *orders) for point in (*z, *inside)])


@lru_cache(maxsize=64)
def _turning_points(a: float, b: float) -> tuple[float, ...]:
    """Where E_{a,b} turns. For b >= a it rises everywhere."""
    if b >= a:
        return ()
    z = np.sinh(np.linspace(-12, 4, 4001))
    slopes = np.diff(mittag_leffler(z, a, b))
    turns = []
    for index in np.flatnonzero(slopes[:-1] * slopes[1:] < 0):
        near = np.linspace(z[index], z[index + 2], 4001)
        turns.append(float(near[np.argmax(np.sign(slopes[index]) * mittag_leffler(near, a, b))]))
    return tuple(turns)


_MONOTONE = ("exp", "atan", "sinh", "tanh", "asinh", "erf", "erfc", *DOMAINS)

RANGES: dict[str, Callable[..., Interval]] = {
    **{name: _monotone(name) for name in _MONOTONE},
    **{name: _endwise(name) for name in ("+", "min", "max")},
    "-": lambda a: (-a[1], -a[0]),
    "*": _product,
    "/": _quotient,
    "^": _power,
    "abs": magnitude,
    "cosh": lambda a: _monotone("cosh")(magnitude(a)),
    "sin": _wave("sin", np.pi / 2),
    "cos": _wave("cos", 0.0),
    "tan": _tangent,
    "atan2": _angle,
    "gamma": _gamma,
    "polygamma": _polygamma,
    "mittag_leffler": _mittag_leffler,
}
