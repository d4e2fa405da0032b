"""A datum of the case, ready to be evaluated: a number, an expression or a Python function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.case.expressions import tree as trees
from subdiffx.case.expressions.bounds import Bounds, bounds
from subdiffx.case.expressions.derivative import derivative
from subdiffx.case.expressions.operations import COMPARISONS, LOGIC
from subdiffx.case.expressions.parser import parse, with_tables
from subdiffx.case.expressions.separate import EVERYWHERE, Box, separate
from subdiffx.case.expressions.table import Table
from subdiffx.case.expressions.tree import (
    CONSTANTS,
    SPACE,
    VARIABLES,
    Call,
    Node,
    names_in,
    table_call,
    walk,
)
from subdiffx.case.messages import CaseError
from subdiffx.case.signatures import NAMING, arguments_of, function_name
from subdiffx.case.values import Datum
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean, shown


class Formula(ABC):
    """A function of x, y, z, t and u. Two are equal if they compute the same in the same way."""

    repeatable: ClassVar[bool] = True
    """Whether it is sure to give the same values later. A Python function may have state."""

    @property
    @abstractmethod
    def variables(self) -> frozenset[str]:
        """Those of x, y, z, t and u that it depends on."""

    @property
    @abstractmethod
    def jumps(self) -> bool:
        """Whether it has a comparison, a where() or a table's jump that depends on position."""

    @abstractmethod
    def evaluate(self, values: Mapping[str, ArrayLike]) -> Floats:
        """A new array, in the shape that its variables broadcast to. NaN passes silently."""

    @abstractmethod
    def derivative(self, name: str) -> "Formula":
        """The partial derivative with respect to a variable."""

    @abstractmethod
    def separate(self, box: Box = EVERYWHERE) -> "list[tuple[Formula, Formula]] | None":
        """Pairs (g(t), s(x)) whose products sum to it in the `box`, or None if that takes many."""

    def bounds(self, boxes: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> Bounds | None:
        """What it can do in closed boxes, given as (low, high) for each variable.

        The result has the shape that all the ends broadcast to. A Python function gives None.
        """
        return None

    def largest(self, boxes: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> Floats:
        """A bound on the magnitude over each box: infinite where nothing is known."""
        bounds = self.bounds(boxes)
        return np.asarray(np.inf if bounds is None else np.maximum(-bounds.low, bounds.high))

    def _read(self, values: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        return {name: np.asarray(values[name], dtype=np.float64) for name in self.variables}


@dataclass(frozen=True)
class Expression(Formula):
    """A number or an expression, as a tree in the variables alone."""

    tree: Node

    @cached_property
    def variables(self) -> frozenset[str]:
        return names_in(self.tree)

    @cached_property
    def jumps(self) -> bool:
        calls = [node for node in walk(self.tree) if isinstance(node, Call)]
        switches = [node.arguments[0] for node in calls if node.operation == "where"]
        switches += [node for node in calls if node.operation in COMPARISONS | LOGIC]
        for table, point in (table_call(node) for node in calls if node.operation == "table"):
            switches += [at for axis, at in zip(table.axes, point, strict=True) if axis.jumps.size]
        return any(names_in(switch) & SPACE for switch in switches)

    def evaluate(self, values: Mapping[str, ArrayLike]) -> Floats:
        return trees.evaluate(self.tree, self._read(values))

    def derivative(self, name: str) -> Formula:
        return Expression(derivative(self.tree, name))

    def separate(self, box: Box = EVERYWHERE) -> list[tuple[Formula, Formula]] | None:
        pairs = separate(self.tree, box)
        return None if pairs is None else [(Expression(g), Expression(s)) for g, s in pairs]

    def bounds(self, boxes: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> Bounds:
        return bounds(self.tree, boxes)

    def __str__(self) -> str:
        return trees.spell(self.tree)


@dataclass(frozen=True, eq=False)
class _Function(Formula):
    function: Callable[..., Any]
    takes: str
    """Its arguments in order, a letter each. "x" stands for all three coordinates."""
    repeatable = False

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(self.takes.replace("x", "xyz"))

    @property
    def jumps(self) -> bool:
        return False

    def evaluate(self, values: Mapping[str, ArrayLike]) -> Floats:
        given = self._read(values)
        shape = np.broadcast_shapes(*(array.shape for array in given.values()))
        size = math.prod(shape)
        if size == 0:
            return np.empty(shape)
        if self.takes == "t" and shape:  # one time a call, so that it may use `if` and `math`
            return np.reshape([self.evaluate({"t": t}) for t in given["t"].flat], shape)

        def argument(name: str) -> Floats | float:
            if name == "t" and given["t"].ndim == 0:
                return float(given["t"])
            # Copies, since the function may write to its arguments.
            rows = [np.broadcast_to(given[row], shape) for row in ("xyz" if name == "x" else name)]
            return np.array(rows).reshape((3, size) if name == "x" else size)

        with np.errstate(all="ignore"):
            result = np.asarray(self.function(*map(argument, self.takes)))
        if result.dtype.kind not in "biuf" or result.shape not in ((), (size,), (1, size)):
            raise InputError(
                f"the function {self} must return one real number for each of its {size} points, "
                f"not {result.dtype} in the shape {result.shape}; {NAMING}"
            )
        return np.broadcast_to(result.ravel(), size).astype(np.float64).reshape(shape)

    def derivative(self, name: str) -> Formula:
        if name not in self.variables:
            return Expression(0.0)
        if name != "u":
            raise InputError(
                f"the function {self} cannot be differentiated in {name}; give an expression"
            )
        return replace(self, function=_SlopeInU(self.function, self.takes.index("u")))

    def separate(self, box: Box = EVERYWHERE) -> list[tuple[Formula, Formula]] | None:
        if self.takes == "t":
            return [(self, Expression(1.0))]
        return [(Expression(1.0), self)] if self.takes == "x" else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Function) and vars(self) == vars(other)

    def __hash__(self) -> int:
        # The function itself may be unhashable, as instances of dataclasses are.
        return hash(self.takes)

    def __str__(self) -> str:
        return function_name(self.function)


@dataclass(frozen=True)
class _SlopeInU:
    function: Callable[..., Any]
    position: int

    def __call__(self, *arguments: Any) -> Any:
        def at(value: Floats) -> Any:
            return self.function(
                *arguments[: self.position], value, *arguments[self.position + 1 :]
            )

        u = arguments[self.position]
        # The step follows the size of u, so that the result does not depend on its unit.
        step = 6e-6 * np.maximum(np.abs(u), 1e-3 * np.abs(u).max() or 1e-3)
        above, below = at(u + step), at(u - step)
        central = (above - below) / (2 * step)
        if np.isfinite(central).all():
            return central
        # At the edge of its domain, as for u^1.5 at 0, only one side has a value.
        middle = at(u)
        one_sided = np.where(np.isfinite(above), above - middle, middle - below) / step
        return np.where(np.isfinite(central), central, one_sided)


def bind(
    datum: Datum,
    numbers: Mapping[str, float],
    tables: Mapping[str, Table] | None = None,
    *,
    reaction: bool = False,
) -> Formula:
    """The formula of a datum, with `numbers` and `tables` put in for their names."""
    if callable(datum):
        return _Function(datum, arguments_of(datum, "uxt" if reaction else "xt"))
    if not isinstance(datum, str):
        return Expression(float(datum))
    constants = {**CONSTANTS, **numbers}
    parsed = with_tables(parse(datum), tables or {})
    if unknown := names_in(parsed) - {*VARIABLES, *constants}:
        if (name := min(unknown)) == "alpha":
            raise CaseError("alpha has no single value when there are several orders")
        hint = did_you_mean(name, [*VARIABLES, *constants])
        raise CaseError(f"unknown name {shown(name)}; {hint} (define your own in [parameters])")
    for node in walk(parsed):
        if isinstance(node, Call) and node.operation == "mittag_leffler":
            _check_mittag_leffler(node, constants)
    tree = trees.substitute(parsed, constants)
    if any(isinstance(node, float) and not math.isfinite(node) for node in walk(tree)):
        raise CaseError(f"{shown(datum)} is not finite: part of it is too large or undefined")
    return Expression(tree)


def _check_mittag_leffler(node: Call, constants: Mapping[str, float]) -> None:
    orders = node.arguments[1:]
    # Those nested in the orders come first, as they are about to be evaluated.
    for order in orders:
        if any(isinstance(part, Call) and part.operation == node.operation for part in walk(order)):
            raise CaseError("the a and b of mittag_leffler(z, a, b) cannot call it again")
    a, b = (trees.substitute(order, constants) for order in orders)
    if not isinstance(a, float) or not isinstance(b, float):
        raise CaseError("mittag_leffler(z, a, b) needs a constant a and b")
    if not (0 < a <= 1 and -2 <= b <= 20):
        raise CaseError(
            f"mittag_leffler(z, a, b) needs 0 < a <= 1 and -2 <= b <= 20, not a = {a:g}, b = {b:g}"
        )
