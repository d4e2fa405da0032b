"""Smooth data that do not split, such as a moving spot, as a sum of their values at a few times.

f(x, t) = sum_j g_j(t) f(x, t_j), where the g_j make it exact at as many points x_i. Gaussian
elimination with full pivoting chooses the x_i and t_j from a grid (a cross approximation).
Interval arithmetic shows first that nothing hides between the grid's points, and the result is
checked at other points and times.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.case.expressions.bounds import Enclosure, combine, leaf
from subdiffx.case.expressions.separate import EVERYWHERE, Box, separate_partly
from subdiffx.case.expressions.tree import Call, Node, call, evaluate, names_in, substitute
from subdiffx.case.formula import Expression, Formula
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError

ACCURACY = 1e-10
"""The largest error at any time, relative to the largest value then."""

_MOST_TERMS = 100
_AIM = 0.1 * ACCURACY
_FALLEN, _DORMANT = 1e-3, 1e-12  # less of the peak so far, or of all time, counts as this much
_STEEPEST = 0.5  # of its whole range: the change of any part of the expression within one box
_MOST_BOXES = 600_000
_MOST_POINTS = 5000
_MOST_TIMES = 1000


def compress(
    formula: Formula, box: Box, times: Floats, witnesses: Floats
) -> list[tuple[Formula, Formula]] | None:
    """Pairs (g(t), s(x)) whose products sum to the formula within `ACCURACY`, or None.

    The `witnesses`, a row each, are points of the domain; `times` are those of most interest.
    """
    if not isinstance(formula, Expression):
        return None
    end = box["t"][1]
    times = times[:: len(times) // _MOST_TIMES + 1]
    early = end * np.geomspace(1e-15, 1e-2, 27)
    pairs: list[tuple[Formula, Formula]] = []
    with np.errstate(all="ignore"):
        for factor, shape in separate_partly(formula.tree, box):
            if "t" not in names_in(shape):
                pairs.append((Expression(factor), Expression(shape)))
                continue
            moving = _product([part for part in _factors(shape) if "t" in names_in(part)])
            grid = _resolving_grid(moving, box)
            cross = grid and _cross(moving, grid, np.union1d(early, times[:: len(times) // 50 + 1]))
            if not cross:
                return None
            pairs += [
                (_Coefficient(factor, cross, index), Expression(substitute(shape, {"t": t})))
                for index, t in enumerate(cross.times)
            ]
        others = end * np.random.default_rng(0).random(_MOST_TIMES // 2)
        checked = reduce(np.union1d, (times, others, early / 2))
        return (
            pairs
            if len(pairs) <= _MOST_TERMS and _agrees(formula, pairs, witnesses, checked)
            else None
        )


class _Cross:
    """The g_j(t) with which an expression's values at some `times` match it at some `points`."""

    def __init__(self, tree: Node, points: Mapping[str, Floats], times: Floats) -> None:
        self._tree, self._points, self.times = tree, points, times.tolist()
        values = _table(tree, points, times)
        self._sizes = np.abs(values).max(axis=0)
        self._matrix = values / self._sizes
        self._latest = np.empty(0), np.empty((len(times), 0))

    def coefficients(self, times: Floats) -> Floats:
        if not np.array_equal(times, self._latest[0]):
            # The matrix is nearly singular by design: a solve leaves a small residual even so.
            scaled = np.linalg.solve(self._matrix, _table(self._tree, self._points, times))
            self._latest = times.copy(), scaled / self._sizes[:, None]
        return self._latest[1]


@dataclass(frozen=True)
class _Coefficient(Formula):
    factor: Node
    cross: _Cross
    index: int

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("t")

    @property
    def jumps(self) -> bool:
        return False

    def evaluate(self, values: Mapping[str, ArrayLike]) -> Floats:
        t = self._read(values)["t"]
        own = self.cross.coefficients(t.ravel())[self.index].reshape(t.shape)
        return np.asarray(own * evaluate(self.factor, {"t": t}))

    def derivative(self, name: str) -> Formula:
        if name == "t":
            raise InputError("compressed data cannot be differentiated in t")
        return Expression(0.0)

    def separate(self, box: Box = EVERYWHERE) -> list[tuple[Formula, Formula]]:
        return [(self, Expression(1.0))]


def _product(factors: list[Node]) -> Node:
    return reduce(lambda left, right: call("*", left, right), factors)


def _factors(node: Node) -> Iterator[Node]:
    """So that a spot which moves along x needs a grid in x alone."""
    match node:
        case Call("*", parts):
            for part in parts:
                yield from _factors(part)
        case Call("exp", (exponent,)):
            moving = [term for term in _summands(exponent) if "t" in names_in(term)]
            yield call("exp", call("+", 0.0, *moving))
        case _:
            yield node


def _summands(node: Node) -> list[Node]:
    match node:
        case Call("+", parts):
            return [term for part in parts for term in _summands(part)]
        case Call("-", (inner,)):
            return [call("-", term) for term in _summands(inner)]
        case Call("*", (float(factor), inner)) | Call("*", (inner, float(factor))):
            return [call("*", factor, term) for term in _summands(inner)]
        case Call("/", (inner, float(divisor))):
            return [call("/", term, divisor) for term in _summands(inner)]
    return [node]


def _resolving_grid(tree: Node, box: Box) -> dict[str, Floats] | None:
    """The edges, for each variable, of boxes within which no part of the tree changes much."""
    counts = dict.fromkeys(sorted(names_in(tree)), 8)

    def edges(counts: Mapping[str, int]) -> dict[str, Floats]:
        return {name: np.linspace(*box[name], count + 1) for name, count in counts.items()}

    steepness = _steepness(tree, edges(counts))
    while not steepness <= _STEEPEST:
        if 2 * math.prod(counts.values()) > _MOST_BOXES:
            return None
        # Halve where it helps most; while nothing helps yet, where the boxes are longest.
        trials = [
            counts | {name: 2 * counts[name]} for name in sorted(counts, key=counts.__getitem__)
        ]
        results = [_steepness(tree, edges(trial)) for trial in trials]
        best = int(np.argmin(results)) if min(results) < 0.9 * steepness else 0
        counts, steepness = trials[best], results[best]
    return edges(counts)


def _steepness(tree: Node, edges: Mapping[str, Floats]) -> float:
    """The largest share of its whole range that a part of the tree may span within one box."""
    lows = np.ix_(*(each[:-1] for each in edges.values()))
    highs = np.ix_(*(each[1:] for each in edges.values()))
    boxes = dict(zip(edges, zip(lows, highs, strict=True), strict=True))
    shares = [0.0]

    def enclose(node: Node) -> Enclosure:
        if not isinstance(node, Call):
            return leaf(node, boxes)
        found = combine(node, [enclose(part) for part in node.arguments])
        whole = np.max(found.high) - np.min(found.low)
        if not (np.isfinite(whole) and np.all(found.all_defined)):
            shares.append(math.inf)
        elif whole > 0:
            shares.append(np.max(found.high - found.low) / whole)
        return found

    enclose(tree)
    return max(shares)


def _cross(tree: Node, edges: Mapping[str, Floats], extra_times: Floats) -> _Cross | None:
    axes = [name for name in edges if name != "t"]
    boxes = math.prod(len(edges[axis]) - 1 for axis in axes)
    if boxes > _MOST_POINTS or not axes:
        return None
    finer = min(int((_MOST_POINTS / boxes) ** (1 / len(axes))), 8)
    lines = np.meshgrid(*(_clustered(edges[axis], finer) for axis in axes))
    points = {axis: line.ravel() for axis, line in zip(axes, lines, strict=True)}
    times = np.union1d(_clustered(edges["t"], 4), extra_times)
    values = _table(tree, points, times)
    if not (np.isfinite(values).all() and values.any()):
        return None
    values /= _sizes(values)
    rows: list[np.intp] = []
    columns: list[np.intp] = []
    while True:
        row, column = np.unravel_index(np.abs(values).argmax(), values.shape)
        if abs(values[row, column]) <= _AIM:
            return _Cross(tree, {axis: points[axis][rows] for axis in axes}, times[columns])
        if len(rows) == _MOST_TERMS:
            return None
        rows.append(row)
        columns.append(column)
        values -= np.outer(values[:, column] / values[row, column], values[row])


def _clustered(edges: Floats, finer: int) -> Floats:
    """Chebyshev points, since interpolation errs most near the ends."""
    shares = np.sin(np.linspace(0, np.pi / 2, finer * (len(edges) - 1) + 1)) ** 2
    return np.asarray(edges[0] + (edges[-1] - edges[0]) * shares)


def _table(tree: Node, points: Mapping[str, Floats], times: Floats) -> Floats:
    """A row for each point, and a column for each time."""
    return evaluate(tree, {axis: x[:, None] for axis, x in points.items()} | {"t": times})


def _sizes(table: Floats) -> Floats:
    """What the errors in each column are measured against."""
    sizes = np.abs(table).max(axis=0)
    floor = np.maximum(_FALLEN * np.maximum.accumulate(sizes), _DORMANT * sizes.max())
    return np.asarray(np.maximum(sizes, floor))


def _agrees(
    formula: Expression, pairs: list[tuple[Formula, Formula]], points: Floats, times: Floats
) -> bool:
    places = dict(zip("xyz", points.T, strict=True))
    exact = _table(formula.tree, places, times)
    factors = [np.broadcast_to(g.evaluate({"t": times}), times.shape) for g, _ in pairs]
    shapes = [np.broadcast_to(s.evaluate(places), len(points)) for _, s in pairs]
    errors = np.abs(np.transpose(shapes) @ np.array(factors) - exact).max(axis=0)
    return bool(exact.any() and (errors <= ACCURACY * _sizes(exact)).all())
