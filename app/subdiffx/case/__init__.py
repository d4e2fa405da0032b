"""What to solve: the case model, its TOML form, and the expression language."""

from subdiffx.case.formula import Formula
from subdiffx.case.keys import parse_override
from subdiffx.case.messages import did_you_mean
from subdiffx.case.model import Case
from subdiffx.case.reader import load_case
from subdiffx.case.tables import SCHEME_NAMES, Boundary, Region
from subdiffx.case.text import read_text
from subdiffx.case.values import Datum

__all__ = [
    "SCHEME_NAMES",
    "Boundary",
    "Case",
    "Datum",
    "Formula",
    "Region",
    "did_you_mean",
    "load_case",
    "parse_override",
    "read_text",
]
