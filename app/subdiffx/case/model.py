"""The whole case: validated, frozen, and convertible back to plain data."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any
from weakref import WeakValueDictionary

from pydantic import BeforeValidator, Field, PlainValidator, ValidationError

from subdiffx.case import values
from subdiffx.case.checks import check
from subdiffx.case.diagnosis import diagnose, unknown_key
from subdiffx.case.display import case_html, case_text
from subdiffx.case.expressions.parser import NAME, RESERVED
from subdiffx.case.formula import Formula, bind
from subdiffx.case.keys import list_index, split_key, with_changes
from subdiffx.case.messages import CaseError, warn
from subdiffx.case.parameters import names_used, unused_warning
from subdiffx.case.sections.base import Section
from subdiffx.case.sections.domain import DomainSection
from subdiffx.case.sections.fit import Fit
from subdiffx.case.sections.numerics import Solver, Time
from subdiffx.case.sections.output import Output
from subdiffx.case.sections.physics import Boundary, Equation, Region
from subdiffx.case.sections.tables import TableSection
from subdiffx.case.signatures import function_name
from subdiffx.case.values import Datum
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean

_WARNED: "WeakValueDictionary[tuple[int, str], Case]" = WeakValueDictionary()
"""The unused parameters reported for each case, so that a sweep over one warns once."""


class Case(Section):
    """A problem to solve. Each argument is a table of the case file, as a dictionary."""

    parameters: Annotated[dict[str, float], PlainValidator(values.named(values.number))] = Field(
        default_factory=dict
    )
    tables: Annotated[dict[str, TableSection], BeforeValidator(values.names)] = Field(
        default_factory=dict
    )
    domain: DomainSection = Field(default_factory=DomainSection)
    equation: Equation
    regions: Annotated[dict[str, Region], BeforeValidator(values.names)] = Field(
        default_factory=dict
    )
    boundary: Annotated[dict[str, Boundary], BeforeValidator(values.names)] = Field(
        default_factory=dict
    )
    time: Time
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)
    fit: Fit | None = None

    def __init__(self, /, **tables: Any) -> None:
        try:
            # With empty tables to start from, a missing one is reported by its required key.
            super().__init__(**{"equation": {}, "time": {}, **tables})
        except ValidationError as failure:
            raise diagnose(failure) from None
        for name in self.tables:
            _check_table_name(name, self.parameters)
        self._resolve("domain", self.domain.settled(equal_steps=self.time.steps is not None))
        self._resolve("solver", self.solver.settled(equal_steps=self.time.steps is not None))
        check(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], base: str | os.PathLike[str] = ".") -> "Case":
        """Build a case whose relative paths start at the folder `base`."""
        tables = {"output": {}, **values.names(data)}
        if isinstance(tables["output"], Mapping):
            tables["output"] = {"directory": "results", **tables["output"]}
        earlier = values.BASE_FOLDER.set(Path(base))
        try:
            return cls(**tables)
        finally:
            values.BASE_FOLDER.reset(earlier)

    @property
    def orders(self) -> tuple[float, ...]:
        """The orders of the time derivatives, even if there is only one."""
        alpha = self.equation.alpha
        return alpha if isinstance(alpha, tuple) else (alpha,)

    @property
    def temperings(self) -> tuple[float, ...]:
        """For each order, the rate at which its memory fades."""
        given = self.equation.tempering or 0.0
        rates = given if isinstance(given, tuple) else (given,) * len(self.orders)
        return tuple(float(self.formula(rate).evaluate({})) for rate in rates)

    @property
    def conditions(self) -> dict[str, Boundary]:
        """The boundary tables, or u = 0 everywhere when there are none."""
        return self.boundary or {"default": Boundary(value=0.0)}

    @property
    def input_files(self) -> list[Path]:
        """The files that the case names, which no command may replace."""
        leaves: list[Any] = []
        _plain({name: section for name, section in self if name != "output"}, leaves.append)
        return [leaf for leaf in leaves if isinstance(leaf, Path)]

    @property
    def table_digests(self) -> dict[str, str]:
        """A hash of each table's contents, which changes when its values do."""
        return {name: table.contents.digest for name, table in self.tables.items()}

    @property
    def unused_parameters(self) -> list[str]:
        """The parameters that no expression names."""
        used = set(names_used(self))
        return [name for name in self.parameters if name not in used]

    def formula(self, datum: Datum, *, reaction: bool = False) -> Formula:
        """Bind a datum to the case's numbers and tables. A `reaction` function takes u first."""
        alpha = {"alpha": self.orders[0]} if len(self.orders) == 1 else {}
        tables = {name: table.contents.named(name) for name, table in self.tables.items()}
        return bind(datum, self.parameters | alpha, tables, reaction=reaction)

    def get(self, key: str) -> Any:
        """The value of a dotted key, such as "equation.alpha" or "equation.velocity.0"."""
        parts = split_key(key)
        value: Any = self
        for depth, part in enumerate(parts, start=1):
            if isinstance(value, Section):
                if part not in type(value).model_fields:
                    raise unknown_key(parts[:depth])
                value = getattr(value, part)
            elif isinstance(value, dict):
                if part not in value:
                    raise CaseError(f"not in the case; {did_you_mean(part, value)}", parts[:depth])
                value = value[part]
            else:
                value = value[list_index(value, parts[:depth])]
        return value

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """A new case with dotted keys set. None gives a key its default again."""
        data = _plain(self, lambda leaf: leaf)
        # The defaults of [time] depend on whether it has steps, which may be about to change.
        data["time"] = {key: data["time"].get(key) for key in self.time.model_fields_set}
        if "engine" not in self.solver.model_fields_set:
            del data["solver"]["engine"]
        # So do those of [domain]. One stays if a change goes into it, as domain.cells.0 does.
        entered = {key[1] for key in map(split_key, changes) if key[0] == "domain" and key[2:]}
        kept = self.domain.model_fields_set | entered
        data["domain"] = {key: value for key, value in data["domain"].items() if key in kept}
        changed = Case(**with_changes(data, changes))
        for name, message in idle_additions(changed, self.parameters).items():
            if (id(self), name) not in _WARNED:
                _WARNED[id(self), name] = self
                warn(message)
        return changed

    def __repr__(self) -> str:
        return case_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return case_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, ready for JSON. Functions appear by name."""

        def describe(leaf: Any) -> str:
            return str(leaf) if isinstance(leaf, Path) else f"<function {function_name(leaf)}>"

        # Cases without tables keep the form that stored results have.
        plain = _plain(self, describe)
        return {key: table for key, table in plain.items() if table or key != "tables"}

    def to_toml(self, folder: str | os.PathLike[str]) -> str:
        """The text of a case file that gives this case when it is saved in `folder`."""
        import tomli_w

        def relative(leaf: Any) -> str:
            if not isinstance(leaf, Path):
                raise InputError(f"a case file cannot hold the function {function_name(leaf)}")
            return os.path.relpath(leaf.resolve(), Path(folder).resolve())

        text = tomli_w.dumps({key: table for key, table in _plain(self, relative).items() if table})
        # tomli_w gives each entry of a list its own line. Newlines in strings are escaped.
        text = re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", text)
        return re.sub(r",\n +", ", ", text)


def idle_additions(case: Case, earlier: Iterable[str]) -> dict[str, str]:
    """A warning for each parameter that is not among the `earlier` ones, and is not used."""
    added = case.parameters.keys() - earlier
    unused = case.unused_parameters if added else []
    used = [name for name in case.parameters if name not in unused]
    return {name: unused_warning(name, used) for name in unused if name in added}


def _check_table_name(name: str, parameters: Iterable[str]) -> None:
    if name in RESERVED or name in parameters:
        owner = "a meaning in expressions" if name in RESERVED else "a value in [parameters]"
        raise CaseError(f"{name} already has {owner}; choose another name", ("tables", name))
    if not re.fullmatch(NAME, name):
        cause = "a name is made of letters, digits and _, and does not start with a digit"
        raise CaseError(cause, ("tables", name))


def _plain(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Dictionaries and lists for tables and tuples, with `convert` for paths and functions."""
    if isinstance(value, Section):
        given = {key: entry for key, entry in value if entry not in (None, ())}
        if "times" in given:
            del given["snapshots"]
        return _plain(given, convert)
    if isinstance(value, dict):
        return {key: _plain(entry, convert) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [_plain(entry, convert) for entry in value]
    return value if isinstance(value, str | int | float) else convert(value)
