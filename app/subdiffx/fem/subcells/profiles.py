"""An expression as profiles F(q) of coordinates q(x)."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

from subdiffx.case.expressions.operations import COMPARISONS
from subdiffx.case.expressions.tree import SPACE, Call, Node, call, names_in

Q = "q"
_KINK_AT_ZERO = Call("abs", (Q,))


@dataclass(frozen=True)
class Coordinate:
    """A part of an expression on which other parts depend, and on no other function of position."""

    name: str
    tree: Node
    named: Node
    """The same, with the names of the coordinates within it."""
    depth: int
    """How deeply other coordinates are nested in it."""
    profiles: tuple[Node, ...]
    """Functions of `Q` and t."""


@dataclass(frozen=True)
class Decomposition:
    named: Node
    """The expression, with the names of its coordinates in their places."""
    coordinates: tuple[Coordinate, ...]
    """Inner ones first."""

    @property
    def moves(self) -> bool:
        """Whether the features may depend on time."""
        return any("t" in names_in(t) for c in self.coordinates for t in (c.tree, *c.profiles))


@lru_cache(maxsize=256)
def decompose(tree: Node) -> Decomposition:
    found: dict[Node, Coordinate] = {}
    named = _name(_normalised(tree), found)
    return Decomposition(named, tuple(sorted(found.values(), key=lambda each: each.depth)))


def _core(node: Node) -> Node | None:
    """The smallest part through which alone `node` depends on position and on u."""
    if not isinstance(node, Call):
        return node if node in SPACE or node == "u" else None
    cores = {core for part in node.arguments if (core := _core(part)) is not None}
    return node if len(cores) > 1 else next(iter(cores), None)


def _normalised(node: Node) -> Node:
    """The same function, in which a jump or a pole belongs to an operation on one coordinate."""
    if not isinstance(node, Call):
        return node
    node = Call(node.operation, tuple(map(_normalised, node.arguments)))
    if _core(node) != node:
        return node
    if node.operation in COMPARISONS:
        return Call(node.operation, (_difference(*node.arguments), 0.0))
    if node.operation == "/":
        return Call("*", (node.arguments[0], Call("/", (1.0, node.arguments[1]))))
    return node


def _difference(a: Node, b: Node) -> Node:
    return call("+", a, call("-", b))


def _name(node: Node, found: dict[Node, Coordinate]) -> Node:
    """Note the coordinates of `node` in `found`, and put their names in."""
    core = _core(node)
    if core is None or not isinstance(node, Call):
        return node
    if core != node and "u" not in names_in(core):
        profile = _replaced(node, core, Q)
        if _is_sign_of_product(node, core):
            # The zeros of a product cross, and there no subdivision makes it linear.
            for factor in _factors(core):
                _note_zero(factor, found)
        elif _degree(profile) > 3:
            return _replaced(node, core, _note(core, profile, found))
        return _replaced(node, core, _name(core, found))
    if node.operation in ("min", "max"):
        for pair in combinations(node.arguments, 2):
            _note_zero(_difference(*pair), found)
    elif node.operation == "atan2":
        _note_zero(node.arguments[0], found)
    return Call(node.operation, tuple(_name(part, found) for part in node.arguments))


def _note(core: Node, profile: Node, found: dict[Node, Coordinate]) -> str:
    named = _name(core, found)
    inner = [each.depth for each in found.values() if each.name in names_in(named)]
    known = found.get(core)
    name, profiles = (known.name, known.profiles) if known else (f"{Q}{len(found)}", ())
    profiles = tuple(dict.fromkeys((*profiles, profile)))
    found[core] = Coordinate(name, core, named, max(inner, default=-1) + 1, profiles)
    return name


def _note_zero(node: Node, found: dict[Node, Coordinate]) -> None:
    core = _core(node)
    if core is not None and "u" not in names_in(core):
        _note(core, _replaced(_KINK_AT_ZERO, Q, _replaced(node, core, Q)), found)


def _is_sign_of_product(node: Call, core: Node) -> bool:
    compares = node.operation in COMPARISONS and set(node.arguments) == {core, 0.0}
    return compares and len(_factors(core)) > 1


def _factors(node: Node) -> list[Node]:
    if isinstance(node, Call) and node.operation == "*":
        return [factor for part in node.arguments for factor in _factors(part)]
    return [node]


def _replaced(node: Node, old: Node, new: Node) -> Node:
    if node == old:
        return new
    if not isinstance(node, Call):
        return node
    return Call(node.operation, tuple(_replaced(part, old, new) for part in node.arguments))


def _degree(node: Node) -> float:
    """The degree as a polynomial in `Q`; infinite for any other function of it."""
    if not isinstance(node, Call) or Q not in names_in(node):
        return float(node == Q)
    degrees = [_degree(part) for part in node.arguments]
    match node:
        case Call("+" | "-", _):
            return max(degrees)
        case Call("*", _):
            return sum(degrees)
        case Call("/", _) if degrees[1] == 0:
            return degrees[0]
        case Call("^", (_, float(power))) if power > 0 and power.is_integer():
            return degrees[0] * power
    return float("inf")
