"""What each column of a data file stands for.

Case, and a unit in brackets, do not matter. The standard deviations of NAME are in `NAME_std`,
where `sd`, `sigma` or `stdev` may stand for `std`. With one measured column, `std` alone will do.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import did_you_mean
from subdiffx.tables.table import Table, fold, positions_of, split_unit

AXES = ("x", "y", "z")

_TIME_UNITS = r"[mnuμ]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|a|yrs?|years?"
_TIME = re.compile(rf"(?:elapsed_)?(?:t|time)(?:_(?:in_)?({_TIME_UNITS}))?")
_UNIT_AS_NAME = re.compile(r"seconds?|minutes?|hours?|days?|weeks?|years?")
_TEMPERATURE_UNIT = re.compile(r"(?:[°º]|deg(?:rees?)?)?_?[ckf]?|celsius|kelvin|[℃℉]")
_DEVIATION = re.compile(r"(?:(.+)_)?(?:std|sd|sigma|stdev|std_?dev|standard_deviation)")


class Role(NamedTuple):
    name: str
    """A column of the series, or the u, x, y or z of a profile."""
    deviations: bool = False
    """Whether the file's column holds the standard deviations of that."""
    repeat: int = 0
    """How many columns before it hold the same quantity."""

    def __str__(self) -> str:
        if self.repeat:
            return f"{self.name} #{self.repeat + 1}"
        return f"{self.name}_std" if self.deviations else self.name

    @property
    def is_measured(self) -> bool:
        return not self.deviations and self.name not in ("t", *AXES)


TIME = Role("t")
_PROFILE = ("u", *AXES)


def time_unit(heading: str) -> str | None:
    name, unit = split_unit(heading)
    if unit is None and _UNIT_AS_NAME.fullmatch(fold(name)):
        return name.lower()
    suffix = _TIME.fullmatch(fold(name))
    return unit or (suffix[1] if suffix else None)


def _time_claim(heading: str, unit_below: str = "") -> int:
    """2 for a heading that is surely the time, 1 for one that may be, and otherwise 0."""
    name, unit = split_unit(heading)
    unit = unit or unit_below
    if name == "t" and unit and _TEMPERATURE_UNIT.fullmatch(fold(unit)):
        return 0
    if name == "T":  # as often a temperature
        return (2 if re.fullmatch(_TIME_UNITS, fold(unit)) else 0) if unit else 1
    return 2 if _TIME.fullmatch(fold(name)) else int(bool(_UNIT_AS_NAME.fullmatch(fold(name))))


class Matcher:
    """Matches headings to the `known` columns of the series. `chosen` is what the user has said."""

    def __init__(self, known: Sequence[str], chosen: Mapping[str, str]) -> None:
        self._series = [name for name in known if name != "t"]
        self._known = list(dict.fromkeys([*self._series, *_PROFILE]))
        self._chosen: dict[str, Role | None] = {}
        for column, target in chosen.items():
            role = self._role(target, {})
            if role is None and target.lower() != "none":
                hint = did_you_mean(target, ["t", *self._known, "none"])
                raise InputError(f"--column {column}={target}: the case has no such column; {hint}")
            self._chosen[column] = role

    def score(self, headings: Sequence[str]) -> int:
        """How many of the time, a curve and the chosen headings are among `headings`."""
        names = [name for name in self._chosen if not name.isdecimal()]
        roles = [self._role(heading, {}) for heading in headings]
        return (
            sum(bool(positions_of(name, headings)) for name in names)
            + (TIME in roles)
            + any(role and role.is_measured for role in roles)
        )

    def _role(self, heading: str, renamed: Mapping[str, Role | None]) -> Role | None:
        if heading in self._known:
            return Role(heading)
        for spelling in (fold(heading), fold(split_unit(heading)[0])):
            if spelling in renamed:
                return renamed[spelling]
            if len(names := [name for name in self._known if fold(name) == spelling]) == 1:
                return Role(names[0])
            if found := _DEVIATION.fullmatch(spelling):
                owner = self._role(found[1], renamed) if found[1] else Role("")
                return Role(owner.name, True) if owner and owner.is_measured else None
        return TIME if _time_claim(heading) else None

    def columns(self, table: Table, *, needs_time: bool) -> dict[Role, int]:
        """The position of each role, with at least one curve among them."""
        chosen = {table.index(column): role for column, role in self._chosen.items()}
        roles = self._guess(table, chosen) | {i: role for i, role in chosen.items() if role}
        columns: dict[Role, int] = {}
        for index, role in sorted(roles.items()):
            while role in columns and role.is_measured and index in chosen:
                role = role._replace(repeat=role.repeat + 1)
            if role in columns:
                raise table.error(
                    f"{table.label(columns[role])} and {table.label(index)} both stand for {role}; "
                    "keep one, or choose one with --column (to fit repeated measurements, name "
                    "each with --column NUMBER=COLUMN)"
                )
            columns[role] = index
        measured = [role.name for role in columns if role.is_measured]
        self._check(table, columns, measured, needs_time=needs_time)
        if Role("", True) in columns:
            index = columns.pop(Role("", True))
            if len(measured) > 1 or Role(measured[0], True) in columns:
                raise table.error(
                    f"say what {table.label(index)} belongs to: call it NAME_std, "
                    f'or leave it out with --column "{index + 1}=none"'
                )
            columns[Role(measured[0], True)] = index
        used = ("t", *measured, *(AXES if "u" in measured else ()))
        return {role: index for role, index in columns.items() if role.name in used}

    def _guess(self, table: Table, chosen: Mapping[int, Role | None]) -> dict[int, Role]:
        """The roles that the headings suggest, where the user has not spoken."""
        renamed = {
            fold(name): role
            for index, role in chosen.items()
            for name in (table.headings[index], split_unit(table.headings[index])[0])
        }
        claims = [
            0 if index in chosen else _time_claim(heading, table.units[index])
            for index, heading in enumerate(table.headings)
        ]
        guessed = {}
        for index, heading in enumerate(table.headings):
            role = self._role(heading, renamed) if heading and index not in chosen else None
            outranked = role == TIME and claims[index] < max(1, *claims)
            if role and role not in chosen.values() and not outranked:
                guessed[index] = role
        everything = [*guessed.values(), *chosen.values()]
        if any(role and role.is_measured and role.name in self._series for role in everything):
            # Beside a column of the series, a mere "U" is more likely a voltage.
            return {index: role for index, role in guessed.items() if role != Role("u")}
        return guessed

    def _check(
        self, table: Table, columns: Mapping[Role, int], measured: list[str], *, needs_time: bool
    ) -> None:
        listed = ", ".join(repr(heading) for heading in table.headings if heading)
        lacks_time = needs_time and TIME not in columns
        if not listed and (lacks_time or not measured):
            raise table.error(
                "found no header above the numbers; say what the columns are, as in "
                f"--column 1=t --column 2={next(iter(self._series), 'mass')}"
            )
        if lacks_time:
            single = ", or give a profile's one time with --time NUMBER" if "u" in measured else ""
            raise table.error(
                f'none of {listed} is a time column; name it with --column "NAME=t"{single}'
            )
        if not measured:
            raise table.error(
                f"none of {listed} is a column of the case ({', '.join(self._series)}) "
                'or the u of a profile; map one with --column "NAME=COLUMN"'
            )
        axes = [axis for axis in AXES if Role(axis) in columns]
        if "u" in measured and (not axes or axes != list(AXES[: len(axes)])):
            absent = next(axis for axis in AXES if axis not in axes)
            raise table.error(
                f'a profile of u needs a column {absent}; name it with --column "NAME={absent}"'
            )
