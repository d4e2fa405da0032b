"""Symbolic differentiation. Jumps contribute nothing: the result holds on either side of them."""

from subdiffx.case.expressions.operations import COMPARISONS, LOGIC
from subdiffx.case.expressions.parser import parse
from subdiffx.case.expressions.tree import CONSTANTS, Call, Node, call, substitute, table_call, walk

# Partial derivatives with respect to the arguments a, b, c, in the language itself.
_PARTIALS = {
    "-": ["-1"],
    "*": ["b", "a"],
    "/": ["1 / b", "-a / b / b"],
    "^": ["b * a^(b - 1)", "where(a == 0, 0, a^b * log(a))"],
    "abs": ["(a > 0) - (a < 0)"],
    "sqrt": ["0.5 / sqrt(a)"],
    "exp": ["exp(a)"],
    "log": ["1 / a"],
    "sin": ["cos(a)"],
    "cos": ["-sin(a)"],
    "tan": ["1 / cos(a)^2"],
    "asin": ["1 / sqrt(1 - a^2)"],
    "acos": ["-1 / sqrt(1 - a^2)"],
    "atan": ["1 / (1 + a^2)"],
    "atan2": ["b / (a^2 + b^2)", "-a / (a^2 + b^2)"],
    "sinh": ["cosh(a)"],
    "cosh": ["sinh(a)"],
    "tanh": ["1 / cosh(a)^2"],
    "asinh": ["1 / sqrt(a^2 + 1)"],
    "acosh": ["1 / sqrt(a^2 - 1)"],
    "atanh": ["1 / (1 - a^2)"],
    "erf": ["2 / sqrt(pi) * exp(-a^2)"],
    "erfc": ["-2 / sqrt(pi) * exp(-a^2)"],
    "mittag_leffler": [
        "(mittag_leffler(a, b, b + c - 1) + (1 - c) * mittag_leffler(a, b, b + c)) / b"
    ],
}


def derivative(tree: Node, name: str) -> Node:
    """The partial derivative with respect to the variable `name`."""
    if not isinstance(tree, Call):
        return float(tree == name)
    operation, arguments = tree
    if operation in COMPARISONS or operation in LOGIC:
        return 0.0
    slopes = [derivative(argument, name) for argument in arguments]
    match operation:
        case "+":
            return call("+", *slopes)
        case "where":
            return call("where", arguments[0], *slopes[1:])
        case "min" | "max":
            return _slope_of_extreme(operation, arguments, slopes)
        case "table":
            table, point = table_call(tree)
            partials = [(table.slope(k), inner) for k, inner in enumerate(slopes[1:]) if inner != 0]
            terms = [call("*", call("table", of, *point), inner) for of, inner in partials if of]
            return call("+", 0.0, *terms)
        case "gamma":
            return call("*", call("*", tree, call("polygamma", 0.0, arguments[0])), slopes[0])
        case "polygamma":
            return call("*", call(operation, call("+", arguments[0], 1.0), arguments[1]), slopes[1])
    names = {**CONSTANTS, **dict(zip("abc", arguments, strict=False))}
    terms = [
        _chain(operation, substitute(parse(partial), names), slope)
        for partial, slope in zip(_PARTIALS[operation], slopes, strict=False)
        if slope != 0
    ]
    return call("+", 0.0, *terms)


def _chain(operation: str, outer: Node, inner: Node) -> Node:
    product = call("*", outer, inner)
    switched = any(isinstance(node, Call) and node.operation in COMPARISONS for node in walk(inner))
    if operation in ("sqrt", "^") and switched:
        # sqrt(max(u, 0)) is flat for u < 0, where the chain rule gives infinity times zero.
        return call("where", inner, product, 0.0)
    return product


def _slope_of_extreme(operation: str, arguments: tuple[Node, ...], slopes: list[Node]) -> Node:
    """The slope of whichever argument wins. Halving keeps the tree shallow."""
    if len(arguments) == 1:
        return slopes[0]
    halves = slice(len(arguments) // 2), slice(len(arguments) // 2, None)
    parts = [arguments[half] for half in halves]
    extremes = [call(operation, *part) if len(part) > 1 else part[0] for part in parts]
    return call(
        "where",
        call("<=" if operation == "min" else ">=", *extremes),
        *[_slope_of_extreme(operation, arguments[half], slopes[half]) for half in halves],
    )
