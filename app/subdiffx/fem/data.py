"""The data of a case, region by region, and their values at points."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.case import Case, Formula
from subdiffx.case.expressions.tree import call
from subdiffx.case.formula import Expression
from subdiffx.fem.space import Space
from subdiffx.meshing import Layout
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere, together

AXES = "xyz"
_CHUNK = 4096  # cells whose points stay in the cache while a formula is worked out


@dataclass(frozen=True)
class Piece:
    """A formula on some cells. Pieces compare alike on every rank."""

    key: str
    formula: Formula
    selection: Hashable = None
    """What the cells were chosen by."""
    cells: Indices | None = field(default=None, compare=False)
    """None means all."""


Field: TypeAlias = tuple[Piece, ...]
"""Pieces that do not overlap. It is zero where there is none."""


@dataclass(frozen=True, eq=False)
class Setting:
    """A key of `[equation]` as given, or as a region overrides it."""

    key: str
    value: Any
    selection: Hashable = None
    cells: Indices | None = None

    def piece(self, formula: Formula) -> Piece:
        return Piece(self.key, formula, self.selection, self.cells)


def settings(case: Case, layout: Layout, space: Space, name: str) -> list[Setting]:
    """The values that the key `name` takes on some cell, with the cells of each."""
    overrides = [
        Setting(
            f"regions.{region}.{name}",
            getattr(table, name),
            None if table.where is None else case.formula(table.where),
            layout.regions[region],
        )
        for region, table in case.regions.items()
        if getattr(table, name) is not None
    ]
    default = Setting(f"equation.{name}", getattr(case.equation, name))
    if not overrides:
        return [default] if default.value is not None else []
    owner = np.full(len(space.cell_dofs), -1)
    with together(space.comm):
        for index, setting in enumerate(overrides):
            other = owner[setting.cells].max(initial=-1)
            if other >= 0:
                raise InputError(
                    f"{overrides[other].key} and {setting.key} apply to the same cells; "
                    "make the regions disjoint, or set it in only one of them"
                )
            owner[setting.cells] = index
    rest = np.flatnonzero(owner < 0)
    if default.value is None or not anywhere(space.comm, len(rest)):
        return overrides
    selection = tuple((setting.key, setting.selection) for setting in overrides)
    return [replace(default, selection=selection, cells=rest), *overrides]


def scalar_field(case: Case, layout: Layout, space: Space, name: str) -> Field:
    return tuple(
        setting.piece(case.formula(setting.value, reaction=name == "reaction"))
        for setting in settings(case, layout, space, name)
    )


def uniform_value(data: Field) -> float | None:
    """The field's value, if it is one number on the whole domain."""
    if not data:
        return 0.0
    if len(data) == 1 and data[0].cells is None and not data[0].formula.variables:
        return float(evaluate(data[0].key, data[0].formula, {}))
    return None


def product(first: Field, second: Field) -> Field:
    """The product of two fields, on the cells where both are expressions."""
    pieces = []
    for a, b in itertools.product(first, second):
        if isinstance(a.formula, Expression) and isinstance(b.formula, Expression):
            both = [piece.cells for piece in (a, b) if piece.cells is not None]
            formula = Expression(call("*", a.formula.tree, b.formula.tree))
            cells = reduce(np.intersect1d, both) if both else None
            pieces.append(
                Piece(f"{a.key} times {b.key}", formula, (a.selection, b.selection), cells)
            )
    return tuple(pieces)


def reuse_key(thing: Hashable) -> Hashable:
    """Nested data as a key to what is made from them. No Python function matches an earlier one."""
    if isinstance(thing, tuple):
        return tuple(map(reuse_key, thing))
    if isinstance(thing, Piece):
        return reuse_key((thing.key, thing.formula, thing.selection))
    return object() if isinstance(thing, Formula) and not thing.repeatable else thing


@dataclass(frozen=True)
class Demand:
    """What values have to be."""

    wording: str
    holds: Callable[[Floats], Mask]


ANYTHING = Demand("a number", lambda values: np.ones((), bool))
FINITE = Demand("finite", np.isfinite)
POSITIVE = Demand("positive and finite", lambda values: (values > 0) & (values < np.inf))
NOT_NEGATIVE = Demand("finite and not negative", lambda values: (values >= 0) & (values < np.inf))


def evaluate(
    key: str, formula: Formula, variables: Mapping[str, ArrayLike], demand: Demand = FINITE
) -> Floats:
    """Evaluate on this rank, or raise an error that names the key and the place."""
    try:
        values: Floats = formula.evaluate(variables)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    good = demand.holds(values)
    if good.all():
        return values
    index = np.unravel_index(np.argmin(good), good.shape)
    place = ", ".join(
        f"{name} = {np.broadcast_to(variables[name], good.shape)[index]:.6g}"
        for name in sorted(formula.variables, key="xyztu".index)
    )
    raise InputError(
        f"{key} must be {demand.wording}, but is {values[index]:.6g}" + (place and f" at {place}")
    )


def sample(
    space: Space,
    data: Field,
    shapes: Floats,
    *,
    t: float = 0.0,
    u: Floats | None = None,
    demand: Demand = FINITE,
    out: Floats | None = None,
) -> Floats:
    """Values at the points where the geometry's shape functions are `shapes`, a row a cell."""
    count = len(space.cell_dofs)
    if out is None:
        out = np.empty((count, len(shapes)))
    if len(data) != 1 or data[0].cells is not None:
        out[:] = 0
    with together(space.comm):
        for piece in data:
            axes = [name for name in AXES if name in piece.formula.variables]
            for cells in _chunks(piece.cells, count):
                variables: dict[str, ArrayLike] = {"t": t}
                variables |= {a: space.coordinates(cells, shapes, AXES.index(a)) for a in axes}
                if u is not None:
                    variables["u"] = u[cells]
                out[cells] = evaluate(piece.key, piece.formula, variables, demand)
    return out


def _chunks(cells: Indices | None, count: int) -> Iterator[Indices | slice]:
    for start in range(0, count if cells is None else len(cells), _CHUNK):
        part = slice(start, start + _CHUNK)
        yield part if cells is None else cells[part]
