"""The checks that need the whole case: expressions, and keys that must agree across tables."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from subdiffx.case.expressions.parser import NAME, RESERVED, parse
from subdiffx.case.expressions.tree import VARIABLES, names_in
from subdiffx.case.messages import CaseError, Key
from subdiffx.case.sections.domain import DIMENSIONS
from subdiffx.case.sections.physics import Boundary, Equation, Region

if TYPE_CHECKING:
    from subdiffx.case.model import Case

ALLOWED_VARIABLES = {
    **dict.fromkeys(("tempering", "partition", "bath"), ""),
    **dict.fromkeys(("capacity", "initial", "where", "averages"), "xyz"),
    **dict.fromkeys(("velocity", "source", "exact", "value", "ambient"), "xyzt"),
    **dict.fromkeys(("diffusivity", "reaction", "inflow", "total_inflow", "transfer"), "xyztu"),
}


def check(case: "Case") -> None:
    """Raise the first fault of a case whose tables are each valid."""
    _check_parameter_names(case)
    materials: dict[Key, Equation | Region] = {("equation",): case.equation}
    materials |= {("regions", name): region for name, region in case.regions.items()}
    boundaries = {("boundary", name): boundary for name, boundary in case.boundary.items()}
    for place, table in [*materials.items(), *boundaries.items(), (("output",), case.output)]:
        for role, value in table:
            if role in ALLOWED_VARIABLES:
                for key, datum in _entries((*place, role), value):
                    _check_datum(case, key, role, datum)
    for place, material in materials.items():
        _check_sizes(case, place, material)
        _check_capacity(case, (*place, "capacity"), material)
        _check_diffusivity(case, (*place, "diffusivity"), material)
        _check_positive(case, (*place, "partition"), material.partition)
    for place, boundary in boundaries.items():
        _check_bath(case, place, boundary)
        if (transfer := _constant(case, boundary.transfer)) is not None and transfer < 0:
            raise CaseError(f"cannot be negative, but is {transfer:g}", (*place, "transfer"))
        if place[1] == "default" and boundary.where is not None:
            cause = "default takes the faces that remain; give this table another name"
            raise CaseError(cause, (*place, "where"))
    _check_tempering(case)
    _check_ritz(case)
    _check_output(case)


def _check_parameter_names(case: "Case") -> None:
    for name in case.parameters:
        if name in RESERVED:
            cause = f"{name} already has a meaning in expressions; choose another name"
            raise CaseError(cause, ("parameters", name))
        if not (name.isidentifier() and re.fullmatch(NAME, name)):
            cause = "a name is made of letters, digits and _, and does not start with a digit"
            raise CaseError(cause, ("parameters", name))


def _entries(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, tuple | dict):
        for part, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _entries((*key, part), entry)
    elif value is not None:
        yield key, value


def _check_datum(case: "Case", key: Key, role: str, datum: Any) -> None:
    try:
        formula = case.formula(datum, reaction=role == "reaction")
    except CaseError as error:
        raise CaseError(error.cause, key) from None
    # The text decides, so that a case does not turn invalid when a parameter leaves zero.
    used = names_in(parse(datum)) if isinstance(datum, str) else formula.variables
    allowed = ALLOWED_VARIABLES[role]
    if barred := [name for name in VARIABLES if name in used and name not in allowed]:
        if not allowed:
            raise CaseError(f"is a single number, so it cannot depend on {barred[0]}", key)
        raise CaseError(f"may depend on {', '.join(allowed)} only, not on {barred[0]}", key)


def _constant(case: "Case", datum: Any) -> float | None:
    if datum is None or (formula := case.formula(datum)).variables:
        return None
    return float(formula.evaluate({}))


def _check_sizes(case: "Case", place: Key, material: Equation | Region) -> None:
    axes = DIMENSIONS.get(case.domain.shape or "")
    for role, unit, needed in (
        ("capacity", "entry per order", len(case.orders)),
        ("velocity", "entry per axis", axes),
        ("diffusivity", "row per axis", axes),
    ):
        value = getattr(material, role)
        if needed and isinstance(value, tuple) and len(value) != needed:
            raise CaseError(f"needs one {unit}: {needed}, not {len(value)}", (*place, role))


def _check_capacity(case: "Case", key: Key, material: Equation | Region) -> None:
    values = {place: _constant(case, datum) for place, datum in _entries(key, material.capacity)}
    for place, value in values.items():
        if value is not None and value < 0:
            least = "0 or more" if len(values) > 1 else "positive"
            raise CaseError(f"must be {least}, not {value:g}", place)
    if values and all(value == 0 for value in values.values()):
        which = " for some order" if len(values) > 1 else ""
        raise CaseError(f"must be positive{which}, not 0", key)


def _check_diffusivity(case: "Case", key: Key, material: Equation | Region) -> None:
    scalars: list[tuple[Key, Any]] = []
    if isinstance(material.diffusivity, tuple):
        rows = [[_constant(case, entry) for entry in row] for row in material.diffusivity]
        scalars += [((*key, i, i), row[i]) for i, row in enumerate(rows)]
        matrix = np.array(rows, dtype=np.float64) / 2
        if np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix + matrix.T)[0] <= 0:
            raise CaseError("the matrix must be positive definite", key)
    else:
        scalars.append((key, material.diffusivity))
    for key, datum in scalars:
        _check_positive(case, key, datum)


def _check_positive(case: "Case", key: Key, datum: Any) -> None:
    if (value := _constant(case, datum)) is not None and value <= 0:
        raise CaseError(f"must be positive, not {value:g}", key)


def _check_tempering(case: "Case") -> None:
    key, given = ("equation", "tempering"), case.equation.tempering
    if isinstance(given, tuple) and len(given) != len(case.orders):
        raise CaseError(f"needs one entry per order: {len(case.orders)}, not {len(given)}", key)
    for (place, _), rate in zip(_entries(key, given), case.temperings, strict=False):
        if not rate >= 0:
            raise CaseError(f"must be 0 or more, not {rate:g}", place)
        if rate and not 1e-100 <= rate * case.time.end <= 1e30:
            cause = f"times time.end must be between 1e-100 and 1e30, not {rate * case.time.end:g}"
            raise CaseError(cause, place)


def _check_bath(case: "Case", place: Key, boundary: Boundary) -> None:
    if boundary.bath is None:
        return
    _check_positive(case, (*place, "bath"), boundary.bath)
    if _constant(case, boundary.ambient) is None:
        raise CaseError("is the bath's starting value, so it is one number", (*place, "ambient"))
    if len(case.orders) > 1:
        cause = "has no meaning with several orders, since no single amount is released into it"
        raise CaseError(cause, (*place, "bath"))


def _check_ritz(case: "Case") -> None:
    """The Ritz projection takes data that are smooth, and agree with what surrounds them."""
    if case.equation.projection != "ritz":
        return
    flows = case.equation.velocity or any(each.velocity for each in case.regions.values())
    keys = [f"regions.{name}.partition" for name, each in case.regions.items() if each.partition]
    for name, table in case.boundary.items():
        if table.bath or (flows and table.kind == "total_inflow"):
            keys.append(f"boundary.{name}.{'bath' if table.bath else table.kind}")
    if keys:
        raise CaseError(f'"ritz" does not go with {keys[0]}; use "l2"', ("equation", "projection"))


def _check_output(case: "Case") -> None:
    end = case.time.end
    for time in case.output.times or ():
        if not 0 <= time <= end:
            cause = f"{time:.15g} lies outside the run, which goes from 0 to time.end = {end:.15g}"
            raise CaseError(cause, ("output", "times"))
    rows = case.output.rows
    latest = rows[-1] if isinstance(rows, tuple) else getattr(rows, "first", 0.0)
    if latest > end or (isinstance(rows, tuple) and rows[0] < 0):
        raise CaseError(f"must lie between 0 and time.end = {end:.15g}", ("output", "rows"))
    if case.solver.history == "exact" and case.time.steps is None:
        raise CaseError('"exact" applies only together with time.steps', ("solver", "history"))
    for name in case.output.averages:
        if name in case.regions:
            cause = f"a region has this name too, and both would be the column mean_{name}"
            raise CaseError(cause, ("output", "averages", name))
