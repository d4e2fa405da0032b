"""The numbers that a fit varies: which may be, within what bounds, and on what scale."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from subdiffx.case import Case
from subdiffx.case.checks import ALLOWED_VARIABLES
from subdiffx.case.expressions.operations import COMPARISONS
from subdiffx.case.expressions.parser import parse
from subdiffx.case.expressions.tree import SPACE, Call, Node, names_in, walk
from subdiffx.case.keys import split_key
from subdiffx.case.messages import dotted
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean, shown

Bounds = Mapping[str, tuple[float | None, float | None]]

_SMALLEST_ORDER = 0.01
_ORDER_UNIT = 0.25
_LARGEST_EXPONENT = 700.0
_POSITIVE = ("alpha", "tempering", "capacity", "diffusivity", "transfer", "partition", "bath")
_FIXED_TABLES = {
    "domain": "it shapes the mesh",
    "time": "it shapes the time grid",
    "solver": "it is a setting of the solver",
    "output": "it is a setting of the output",
    "fit": "it is a setting of the fit",
}


@dataclass(frozen=True)
class Variable:
    """The search sees a coordinate: 0 at the start, and 1 for a large change in any units."""

    key: str
    start: float
    low: float
    high: float
    logarithmic: bool
    unit: float | None
    """The change that a linear coordinate of 1 stands for. None until it has been measured."""
    switches: bool
    """Whether it moves a jump, which the mesh or the time grid only follows in small leaps."""
    timed: bool = False
    """Whether it moves a switch in time that the steps end on, as the duration of a pulse does."""

    @property
    def is_order(self) -> bool:
        return self.key.startswith("equation.alpha")

    def coordinate(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.start) if value > 0 else -math.inf
        return (value - self.start) / (self.unit or 1.0)

    def value(self, coordinate: float) -> float:
        if coordinate <= self.coordinate(self.low):
            return self.low
        if coordinate >= self.coordinate(self.high):
            return self.high
        if self.logarithmic:
            return self.start * math.exp(min(coordinate, _LARGEST_EXPONENT))
        return self.start + coordinate * (self.unit or 1.0)

    def slope(self, value: float) -> float:
        """Of the value against the coordinate."""
        return value if self.logarithmic else self.unit or 1.0


def choose_variables(
    case: Case,
    vary: str | Sequence[str],
    bounds: Bounds,
    *,
    cases: Sequence[Case],
    defaults: Bounds,
) -> list[Variable]:
    """The variables for dotted keys, which one string may list with commas.

    `cases` are those of the experiments. `defaults` are bounds of keys that need not be varied.
    """
    texts = [text for text in vary.split(",") if text.strip()] if isinstance(vary, str) else vary
    keys = [dotted(split_key(text)) for text in texts]
    if not keys:
        raise InputError("name at least one key to vary, as in --vary equation.alpha, or in [fit]")
    limits = {dotted(split_key(key)): pair for key, pair in bounds.items()}
    if idle := sorted(limits.keys() - keys):
        raise InputError(f"{idle[0]} has bounds but is not varied; {did_you_mean(idle[0], keys)}")
    limits = {dotted(split_key(key)): pair for key, pair in defaults.items()} | limits
    expressions = [entry for each in cases for entry in _expressions(each.to_dict(), ())]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is to be varied twice; name it once")
        if obstacle := _obstacle(case, split_key(key), expressions):
            raise InputError(f"cannot vary {key}: {obstacle}")
    return [_variable(case, key, limits.get(key, (None, None)), expressions) for key in keys]


_Key = tuple[str, ...]
_Expressions = Sequence[tuple[_Key, Node]]


def _role(key: _Key) -> str:
    """What a key sets, as "diffusivity" for regions.wall.diffusivity.0.1."""
    position = 2 if key[0] in ("regions", "boundary") else 1
    return key[position] if len(key) > position and key[0] not in ("parameters", "tables") else ""


def _expressions(value: Any, key: _Key) -> Iterator[tuple[_Key, Node]]:
    if isinstance(value, dict | list):
        for part, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _expressions(entry, (*key, str(part)))
    elif (
        isinstance(value, str) and _role(key) in (*ALLOWED_VARIABLES, "derived") and value[0] != "<"
    ):
        yield key, parse(value)  # Python functions appear as "<function NAME>"


def _obstacle(case: Case, key: _Key, expressions: _Expressions) -> str | None:
    if key[0] in _FIXED_TABLES and key[:2] != ("output", "probes"):
        return _FIXED_TABLES[key[0]]
    for table, names in (("parameters", case.parameters), ("equation", dict(case.equation))):
        if len(key) == 1 and key[0] in names:
            return f"give the whole key, {table}.{key[0]}"
    value = case.get(dotted(key))
    if value is None:
        return "the case does not set it, so there is no value to start from"
    if isinstance(value, tuple):
        return f"it is a list; name its entries, counted from 0, as in {dotted(key)}.0"
    if trees := [tree for place, tree in expressions if place == key]:
        used = sorted(names_in(trees[0]) & case.parameters.keys())
        instead = " or ".join(f"parameters.{name}" for name in used)
        advice = f"vary {instead}" if used else "name a number of it in [parameters], and vary that"
        return f"it is the expression {shown(value)}, not a number; {advice}"
    if not isinstance(value, float) or _role(key) == "where":
        return "it is not a number of the equation"
    users = [place for place, tree in expressions if _name(key) in names_in(tree)]
    if key[0] == "parameters" and not users:
        return "no expression of the case uses it"
    for place in users:
        if _role(place) == "where":
            return f"{dotted(place)} uses it, so it shapes the mesh's regions or boundaries"
    return None


def _name(key: _Key) -> str | None:
    """What expressions call this number."""
    return key[1] if key[0] == "parameters" or key == ("equation", "alpha") else None


def _variable(
    case: Case, key: str, given: tuple[float | None, float | None], trees: _Expressions
) -> Variable:
    parts, start = split_key(key), case.get(key)
    role = _role(parts)
    off_diagonal = role == "diffusivity" and parts[-2].isdigit() and parts[-2] != parts[-1]
    positive = role in _POSITIVE and not off_diagonal
    floor, ceiling = 0.0 if positive else -math.inf, 1.0 if role == "alpha" else math.inf
    usual = 0.0 if parts[0] == "parameters" and start > 0 else floor
    try:
        low, high = (
            default if end is None else float(end)
            for end, default in zip(given, (usual, ceiling), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(f"the bounds of {key} must be two numbers, not {shown(given)}") from None
    span = f"the bounds of {key}, {low:g} to {high:g},"
    if not low < high:
        raise InputError(f"{span} must go from a lower number to a higher one")
    if low < floor or high > ceiling:
        raise InputError(f"{span} must lie within {floor:g} to {ceiling:g}")
    if not low <= start <= high:
        raise InputError(f"{span} leave out its start, {start:g}; change that with --set {key}=...")
    moved = {name for _, tree in trees for name in _jumps_moved(_name(parts), tree)}
    timed = "t" in moved and case.time.steps is None
    switches = bool(moved & {*SPACE, "u"}) or ("t" in moved and not timed)
    if role == "alpha":
        low = low or min(_SMALLEST_ORDER, start / 2)
        return Variable(key, start, low, high, False, _ORDER_UNIT, switches)
    # How much a shift in time matters has nothing to do with how late it comes.
    logarithmic = low >= 0 and start > 0 and not timed
    unit = 1.0 if logarithmic else None
    return Variable(key, start, low, high, logarithmic, unit, switches, timed)


def _jumps_moved(name: str | None, tree: Node) -> Iterator[str]:
    """The names in each comparison that has `name` in it."""
    for node in walk(tree):
        if isinstance(node, Call) and node.operation in COMPARISONS and name in names_in(node):
            yield from names_in(node)
