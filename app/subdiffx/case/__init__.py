"""What to solve: the case model, its TOML form, and the expression language."""

from subdiffx.case.expressions.bounds import Bounds
from subdiffx.case.formula import Formula
from subdiffx.case.keys import parse_override
from subdiffx.case.model import Case
from subdiffx.case.reader import load_case
from subdiffx.case.sections.numerics import SCHEME_NAMES
from subdiffx.case.sections.physics import Boundary, Region
from subdiffx.case.values import Datum

__all__ = [
    "SCHEME_NAMES",
    "Boundary",
    "Bounds",
    "Case",
    "Datum",
    "Formula",
    "Region",
    "load_case",
    "parse_override",
]
