"""Measured curves and profiles from a table, matched to the columns of series.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from subdiffx.case.formula import Formula, bind
from subdiffx.fitting.headings import AXES, TIME, Matcher, Role, time_unit
from subdiffx.fitting.pooling import check_one_experiment
from subdiffx.fitting.selection import select
from subdiffx.fitting.sources import Source
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.phrases import counted
from subdiffx.tables.grids import Row, grid_of
from subdiffx.tables.layout import find_table, table_of
from subdiffx.tables.numerals import is_number
from subdiffx.tables.table import Table


@dataclass(frozen=True, eq=False)
class Curve:
    """The points of one column, in the file's order. Times may be unsorted or repeated."""

    column: str
    """Of the series, or "u" for a profile."""
    times: Floats
    values: Floats
    deviations: Floats | None
    positions: Floats | None = None
    """Of a profile, with a row for each point."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """What was read for one experiment."""

    curves: dict[str, Curve]
    origin: str
    """The file and its lines."""
    columns: dict[str, str]
    """For each role, the column of the file that has it."""
    ignored: tuple[str, ...]
    """Headings of the columns that were not used."""
    time_unit: str | None
    """As the file states it, unless the times were converted."""
    notes: list[str] = field(default_factory=list)
    """What was done to the data."""
    doubts: list[str] = field(default_factory=list)
    """Readings that may be wrong."""


class DataFile:
    """An experiment's table, with the rows that `where` selects and the role of each column."""

    def __init__(
        self, source: Source, known: Sequence[str], parameters: Mapping[str, float]
    ) -> None:
        self.experiment = experiment = source.experiment
        self._clock = _clock(experiment.time, parameters)
        matcher = Matcher(known, experiment.columns)
        if experiment.file:
            table = find_table(
                experiment.file, matcher.score, lines=experiment.lines, sheet=experiment.sheet
            )
        elif experiment.lines or experiment.sheet:
            raise InputError("lines and sheet apply to a file, not to arrays")
        else:
            grid = grid_of(source.arrays if source.arrays is not None else {})
            table = table_of(grid, grid.rows[0], grid.rows[1:])
        self._columns = matcher.columns(table, needs_time=bool(self._clock.variables))
        if TIME in self._columns and not self._clock.variables:
            raise table.error(
                f"time = {experiment.time!r} does not use the times under "
                f"{table.label(self._columns[TIME])}; to choose one of them, use --where 't == ...'"
            )
        if experiment.where:
            chosen = select(table, experiment.where, self._columns.get(TIME))
            table = table.part(list(compress(table.rows, chosen)), table.notes)
        self.table = table

    @property
    def roles(self) -> str:
        return ", ".join(f"{self.table.label(i)} as {role}" for role, i in self._columns.items())

    def groups(self, heading: str) -> dict[str, list[Row]]:
        """The rows by their text under `heading`, in the order of the file."""
        groups: dict[str, list[Row]] = {}
        labels = self.table.texts(self.table.index(heading))
        for label, row in zip(labels, self.table.rows, strict=True):
            groups.setdefault(label, []).append(row)
        return groups

    def read(self, rows: list[Row] | None = None) -> Measurements:
        """The curves in all rows, or in one group's."""
        table = self.table.part(rows or self.table.rows, [] if rows else list(self.table.notes))
        numbers = dict(zip(self._columns, table.numbers([*self._columns.values()]), strict=True))
        notes: list[str] = []
        measured = [role for role in numbers if role.is_measured]
        kept = self._usable_rows(table, numbers, notes)
        filled = [role for role in measured if (kept & ~np.isnan(numbers[role])).any()]
        if not filled:
            names = ", ".join(map(str, measured))
            raise table.error(f"there are no numbers under {names} with a time of 0 or more")
        table = table.part(list(compress(table.rows, kept)), table.notes)
        numbers = {role: column[kept] for role, column in numbers.items()}
        used = {
            role: index
            for role, index in self._columns.items()
            if role.name in ("t", *AXES)
            or role in filled
            or (role.deviations and Role(role.name) in filled)
        }
        unused = [index for index in range(len(table.headings)) if index not in used.values()]
        places = np.column_stack([numbers[Role(n)] for n in ("t", *AXES) if Role(n) in numbers])
        doubts = [*table.notes, *self._about_headless(table, unused)]
        doubts += self._about_capital_t(table, numbers[TIME])
        if not self.experiment.pool:
            doubts += filter(
                None, [check_one_experiment(table, places, numbers[filled[0]], unused)]
            )
        return Measurements(
            curves={str(role): _curve(table, numbers, places, role, notes) for role in filled},
            origin=table.origin,
            columns={str(role): table.label(index) for role, index in used.items()},
            ignored=tuple(filter(None, (table.headings[index] for index in unused))),
            time_unit=self._time_unit(),
            notes=notes,
            doubts=doubts,
        )

    def _usable_rows(self, table: Table, numbers: dict[Role, Floats], notes: list[str]) -> Mask:
        """Those with a value, a place and a time from 0 on. The times become the case's."""
        kept = np.any([~np.isnan(numbers[role]) for role in numbers if role.is_measured], axis=0)
        for role in (TIME, *map(Role, AXES)):
            if role in numbers and (gaps := kept & np.isnan(numbers[role])).any():
                cause = f"the {'time' if role == TIME else role} is missing"
                table.notes.append(_at(table, gaps, f"{cause}; all such rows were skipped"))
                kept &= ~gaps
        times = np.broadcast_to(self._clock.evaluate({"t": numbers.get(TIME, 0.0)}), kept.shape)
        if (faulty := kept & ~np.isfinite(times)).any():
            raise InputError(_at(table, faulty, f"time = {self.experiment.time!r} is not finite"))
        # Rounding in a change of origin must not put the first row just beside the start.
        times = np.where(np.abs(times) < 1e-14 * np.abs(times[kept]).max(initial=0), 0.0, times)
        numbers[TIME] = times
        if (early := kept & (times < 0)).any():
            count = counted(int(early.sum()), "row")
            notes.append(
                _at(table, early, f"{count} before t = 0 left out, as the model starts then")
            )
        return np.asarray(kept & ~early)

    def _about_headless(self, table: Table, unused: list[int]) -> list[str]:
        if not table.header or self.experiment.columns:
            return []
        counts = table.texts(0)[0] in ("0", "1") and all(map(str.isdecimal, table.texts(0)))
        return [
            f"{table.grid.source}: column {index + 1} has no heading, and was ignored"
            for index in unused
            if index or not counts  # R and pandas number their rows
            if not table.headings[index] and any(is_number(row.cells[index]) for row in table.rows)
        ]

    def _about_capital_t(self, table: Table, times: Floats) -> list[str]:
        """A bare T that does not rise like a clock may well be a temperature."""
        index = self._columns.get(TIME)
        is_guess = "t" not in self.experiment.columns.values()
        if (
            index is None
            or not is_guess
            or (table.headings[index], table.units[index]) != ("T", "")
        ):
            return []
        if (np.diff(times) >= 0).all() and times[-1] > times[0]:
            return []
        return [
            f"{table.origin}: 'T' was taken for the time, though it does not rise. If it is a "
            'temperature, name the time with --column "NAME=t"'
        ]

    def _time_unit(self) -> str | None:
        if self.experiment.time:
            return None
        index = self._columns[TIME]
        return time_unit(self.table.headings[index]) or self.table.units[index] or None


def _clock(expression: str | None, parameters: Mapping[str, float]) -> Formula:
    """The case's time as a function of the file's."""
    try:
        formula = bind(expression or "t", parameters)
    except InputError as error:
        raise InputError(f"time = {expression!r}: {error}") from None
    if others := formula.variables - {"t"}:
        raise InputError(f"time = {expression!r} may depend on t only, not on {min(others)}")
    return formula


def _at(table: Table, rows: Mask, message: str) -> str:
    return table.grid.at(table.rows[int(np.argmax(rows))], message)


def _curve(
    table: Table, numbers: Mapping[Role, Floats], places: Floats, role: Role, notes: list[str]
) -> Curve:
    present = ~np.isnan(numbers[role])
    positions = places[present, 1:] if role.name == "u" else None
    curve = Curve(role.name, numbers[TIME][present], numbers[role][present], None, positions)
    deviations = numbers.get(Role(role.name, True))
    if deviations is None or np.isnan(deviations[present]).all():
        return curve
    if (faulty := present & ~(deviations >= 0)).any():
        cause = f"the standard deviation of {role} must be given, and not negative"
        raise InputError(_at(table, faulty, f"{cause}; or ignore them all with --column NAME=none"))
    zero = present & (deviations == 0)
    if zero.sum() == present.sum():
        notes.append(_at(table, zero, f"every standard deviation of {role} is 0, so none is used"))
        return curve
    smallest = deviations[present & ~zero].min()
    if zero.any():
        count = counted(int(zero.sum()), "standard deviation")
        treatment = f"{count} of 0 taken as {smallest:.3g}, the smallest of the others"
        notes.append(_at(table, zero, treatment))
    return replace(curve, deviations=np.maximum(deviations[present], smallest))
