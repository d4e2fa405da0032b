"""Which variables a Python function takes, from the names of its parameters."""

import inspect
from collections.abc import Callable
from typing import Any

from subdiffx.case.messages import CaseError

_MEANINGS = {"x": "x", "t": "t", "time": "t", "u": "u"}
NAMING = "name its parameters x (the position, in the shape (3, n)), t and u"


def function_name(function: Callable[..., Any]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def arguments_of(function: Callable[..., Any], usual: str) -> str:
    """A letter for each argument. Parameters with other names take theirs from `usual`."""
    names = _parameter_names(function, usual)
    label = f"the function {function_name(function)}({', '.join(names)})"
    meanings = [_MEANINGS.get(name) for name in names]
    if usual[0] == "u" and meanings[:1] == ["x"] and "u" not in meanings:
        meanings[0] = None  # a reaction written as f(x), or one of NumPy's functions
    if "x" in meanings and {"y", "z"} & set(names):
        raise CaseError(
            f"{label} is ambiguous: the position comes as one array, so write f(x) or f(x, t), "
            "with x[0], x[1] and x[2] for the coordinates"
        )
    if 1 <= len(names) <= len(usual) and all(
        meaning in (None, letter) for meaning, letter in zip(meanings, usual, strict=False)
    ):
        return usual[: len(names)]
    if not any(meanings):
        forms = " or ".join(f"f({', '.join(usual[: n + 1])})" for n in range(len(usual)))
        raise CaseError(f"{label} must have the form {forms}, or {NAMING}")
    if names[0] not in _MEANINGS:
        meanings[0] = usual[0]
    if None in meanings or len(set(meanings)) < len(meanings):
        raise CaseError(f"{label} is ambiguous; {NAMING}, and give any other a default")
    return "".join(map(str, meanings))


def _parameter_names(function: Callable[..., Any], usual: str) -> list[str]:
    """Those that it requires, and optional ones that are the next of `usual` by name."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        return [usual[0]]
    if barred := [p for p in parameters if p.kind is p.KEYWORD_ONLY and p.default is p.empty]:
        cause = f"its arguments are passed in order, so {barred[0].name} cannot be keyword-only"
        raise CaseError(f"the function {function_name(function)}: {cause}")
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if not positional and any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return [usual[0]]
    names = [parameter.name for parameter in positional]
    count = sum(parameter.default is parameter.empty for parameter in positional)
    while count < min(len(names), len(usual)) and names[count] == usual[count]:
        count += 1
    return names[:count]
