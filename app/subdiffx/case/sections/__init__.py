"""The sections of a case file (its TOML tables), each with the checks that need no other."""

from subdiffx.case.sections.base import Section
from subdiffx.case.sections.domain import DomainSection
from subdiffx.case.sections.fit import Fit
from subdiffx.case.sections.numerics import Solver, Time
from subdiffx.case.sections.output import Output
from subdiffx.case.sections.physics import Boundary, Equation, Region
from subdiffx.case.sections.tables import TableSection

SECTIONS: dict[str, type[Section]] = {
    "tables.NAME": TableSection,
    "domain": DomainSection,
    "equation": Equation,
    "regions.NAME": Region,
    "boundary.NAME": Boundary,
    "time": Time,
    "solver": Solver,
    "output": Output,
    "fit": Fit,
}
