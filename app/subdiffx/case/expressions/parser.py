"""From text to a tree, by precedence climbing. Nothing here runs the text."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from subdiffx.case.expressions.operations import COMPARISONS, FUNCTIONS, LOGIC
from subdiffx.case.expressions.table import Table
from subdiffx.case.expressions.tree import CONSTANTS, VARIABLES, Call, Node
from subdiffx.case.messages import DECIMAL_COMMA, CaseError
from subdiffx.runtime.phrases import counted, did_you_mean, shown
from subdiffx.tables.text import plain

MAX_LENGTH = 20_000
MAX_DEPTH = 60

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),])|(?P<stray>\S)"
)
_TYPESET = str.maketrans(
    {"\u00d7": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "π": " pi"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789-")
_ALIASES = {"**": "^"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
RESERVED = frozenset({*VARIABLES, *CONSTANTS, *FUNCTIONS, *LOGIC, *_ALIASES, "alpha", "π"})

_STRAY_HINTS = {
    "=": "compare with ==",
    "&": "write 'and'",
    "|": "write 'or', or abs()",
    "!": "write 'not', or gamma(n + 1)",
    "?": "write where(condition, a, b)",
    "[": "group with round brackets, and write coordinates as x, y, z",
    "{": "group with round brackets",
    ".": "functions take no prefix such as 'np.'",
    ";": "separate arguments with commas",
}
_FUNCTION_HINTS = {
    "ln": "did you mean 'log'?",
    "log10": "write log(a) / log(10)",
    "pow": "write a^b",
    "if": "write where(condition, a, b)",
    "heaviside": "write a comparison, such as (x > 0)",
}
_ARGUMENT_COUNTS = {
    "where": (3, 3),
    "atan2": (2, 2),
    "mittag_leffler": (2, 3),
    "min": (2, MAX_LENGTH),
    "max": (2, MAX_LENGTH),
}

_NOT, _COMPARE, _SUM, _SIGN = 3, 4, 5, 7
_BINDING = {"or": 1, "and": 2, "+": _SUM, "-": _SUM, "*": 6, "/": 6, "^": 8}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARE)
_TOO_DEEP = f"the expression is nested more than {MAX_DEPTH} levels deep"


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


@lru_cache(maxsize=256)
def parse(text: str) -> Node:
    """The tree of `text`, with its names unresolved. `with_tables` checks its functions."""
    if len(text) > MAX_LENGTH:
        raise CaseError(f"the expression is longer than {MAX_LENGTH} characters")
    text = re.sub(f"[{_RAISED}]+", lambda found: f"^({found[0].translate(_LOWERED)})", text)
    tree = _Parser(plain(text).translate(_TYPESET).strip()).whole()
    _check_size(tree)
    return tree


def with_tables(tree: Node, tables: Mapping[str, Table]) -> Node:
    """A parsed tree with the calls of `tables` filled in. Any other unknown function is a fault."""
    if not isinstance(tree, Call):
        if isinstance(tree, str) and tree in tables:
            variables = ", ".join("xyz"[:axes]) if (axes := len(tables[tree].axes)) > 1 else "t"
            raise CaseError(f"{tree} is a table: call it, as in {tree}({variables})")
        return tree
    name, arguments = tree.operation, tuple(with_tables(part, tables) for part in tree.arguments)
    if name in tables:
        if len(arguments) != len(tables[name].axes):
            needed = counted(len(tables[name].axes), "argument")
            raise CaseError(f"the table {name}() takes {needed}, not {len(arguments)}")
        return Call("table", (tables[name], *arguments))
    if name not in FUNCTIONS and name not in LOGIC and re.fullmatch(NAME, name):
        raise _unknown_function(name, tables)
    return Call(name, arguments)


def _unknown_function(name: str, tables: Iterable[str] = ()) -> CaseError:
    hint = _FUNCTION_HINTS.get(name.lower()) or did_you_mean(name, [*FUNCTIONS, *tables])
    if len(name) <= 2 and name.lower() not in _FUNCTION_HINTS:
        hint = f"to multiply, write {name}*(...)"
    return CaseError(f"unknown function {shown(name)}; {hint}")


def _check_size(tree: Node) -> None:
    """Long products deepen the tree, and chained comparisons repeat their middle operand."""
    level, count = [tree], 0
    for _ in range(MAX_DEPTH + 1):
        level = [part for node in level if isinstance(node, Call) for part in node.arguments]
        count += len(level)
        if count > 2 * MAX_LENGTH:
            raise CaseError("the expression is too complicated")
    if level:
        raise CaseError(_TOO_DEEP)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(found.lastgroup), _ALIASES.get(found[0], found[0]), found.start())
            for found in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> str:
        self.index += 1
        return self.tokens[self.index - 1].text

    def accept(self, text: str) -> bool:
        return self.next.text == text and bool(self.take())

    def whole(self) -> Node:
        if not self.text:
            raise CaseError("the expression is empty")
        tree = self.expression()
        if self.next.kind != "end":
            raise self.unexpected(after_value=True)
        return tree

    def expression(self, weakest: int = 0) -> Node:
        """Read on while the operators bind more tightly than `weakest`."""
        self.depth += 1
        if self.depth > MAX_DEPTH + 1:
            raise CaseError(_TOO_DEEP)
        left = self.operand(weakest)
        while (binding := _BINDING.get(self.next.text, 0)) > weakest:
            if binding == _SUM:
                left = self.sum(left)
            elif binding == _COMPARE:
                left = self.comparison(left)
            else:
                operator = self.take()
                left = Call(operator, (left, self.expression(binding - (operator == "^"))))
        self.depth -= 1
        return left

    def sum(self, first: Node) -> Node:
        # One flat node, so that a series of hundreds of terms is not a deep tree.
        terms = [first]
        while self.next.text in ("+", "-"):
            sign, term = self.take(), self.expression(_SUM)
            terms.append(term if sign == "+" else Call("-", (term,)))
        return Call("+", tuple(terms))

    def comparison(self, left: Node) -> Node:
        chain: Node | None = None
        while chain is None or self.next.text in COMPARISONS:
            operator, right = self.take(), self.expression(_COMPARE)
            link = Call(operator, (left, right))
            chain, left = link if chain is None else Call("and", (chain, link)), right
        return chain

    def operand(self, weakest: int) -> Node:
        if self.accept("-"):
            return Call("-", (self.expression(_SIGN),))
        if self.accept("+"):
            return self.expression(_SIGN)
        if weakest <= _NOT and self.accept("not"):
            return Call("not", (self.expression(_NOT),))
        if self.accept("("):
            inner = self.expression()
            self.close()
            return inner
        if self.next.kind == "number":
            return float(self.take())
        if self.next.kind != "name" or self.next.text in LOGIC:
            raise self.unexpected(after_value=False)
        name = self.take()
        if self.accept("("):
            return self.function(name)
        if name in FUNCTIONS:
            raise self.error(f"{name} is a function: write {name}(...)")
        return name

    def function(self, name: str) -> Node:
        if name not in FUNCTIONS and self.next.kind == "stray":  # nor can it be a table
            raise _unknown_function(name)
        start = self.next.start
        arguments = [self.expression()]
        while self.accept(","):
            keyword = [token.text for token in self.tokens[self.index : self.index + 2]]
            if name == "mittag_leffler" and keyword == [{1: "a", 2: "b"}.get(len(arguments)), "="]:
                self.index += 2
            arguments.append(self.expression())
        inside = self.text[start : self.next.start]
        self.close()
        fewest, most = _ARGUMENT_COUNTS.get(name, (1, 1 if name in FUNCTIONS else MAX_LENGTH))
        if not fewest <= len(arguments) <= most:
            count = {0: f"{most}", 1: f"{fewest} or {most}"}.get(most - fewest, "2 or more")
            noun = "arguments" if most > 1 else "argument"
            cause = f"{name}() takes {count} {noun}, not {len(arguments)}"
            comma = len(arguments) > most and re.search(r"\d,\d", inside)
            raise self.error(f"{cause}; {DECIMAL_COMMA}" if comma else cause)
        if name == "mittag_leffler" and len(arguments) == 2:
            arguments.append(1.0)
        return Call(name, tuple(arguments))

    def close(self) -> None:
        if not self.accept(")"):
            raise self.unexpected(after_value=True)

    def unexpected(self, *, after_value: bool) -> CaseError:
        kind, text, start = self.next
        previous = self.tokens[self.index - 1].text
        if kind == "end":
            return self.error("a ')' is missing" if after_value else "the expression ends early")
        if text == "," and re.fullmatch(r"\d,\d", self.text[start - 1 : start + 2]):
            return self.error(DECIMAL_COMMA)
        if text == "if":
            return self.error(_FUNCTION_HINTS["if"])
        if after_value and (kind in ("name", "number") or text == "("):
            return self.error(f"an operator is missing: to multiply, write {previous}*{text}")
        hint = f"; {_STRAY_HINTS[text]}" if text in _STRAY_HINTS else ""
        return self.error(f"unexpected {text!r}{hint}")

    def error(self, cause: str) -> CaseError:
        position = min(self.next.start + 1, len(self.text))
        return CaseError(f"in {shown(self.text)}, at character {position}: {cause}")
