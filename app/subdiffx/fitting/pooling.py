"""Noticing that a table holds several experiments, which one fit would average in silence."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.tables.table import Table

_SHORTEST_RUN = 3  # on average; shuffled rows rise for two at a time
_POOL = "If they are repeats of one experiment, say so with --pool"


def check_one_experiment(
    table: Table, places: Floats, values: Floats, unused: Iterable[int]
) -> str | None:
    """Refuse several experiments, and give a doubt where two may be repeats.

    `places` has a row for each row of the table: its time, and in a profile its position.
    """
    times = places[:, 0]
    if (np.diff(times) < 0).sum() > len(times) * 2 / 3:
        times = -times  # the latest first
    restarts = np.flatnonzero(np.diff(times) < 0) + 1 if places.shape[1] == 1 else np.empty(0, int)
    repeats = _repeats(places)
    if not len(restarts) and not repeats:
        return None
    labelled = [
        (count, -index)
        for index in unused
        if (count := _count_experiments(table.texts(index), places, restarts, repeats))
    ]
    if labelled:
        count, index = max(labelled)[0], -max(labelled)[1]
        heading, first = table.headings[index] or str(index + 1), table.texts(index)[0]
        name = heading if heading.isidentifier() else f"`{heading}`"
        value = first if first.replace(".", "", 1).isdecimal() else f'"{first}"'
        raise InputError(
            f"{table.origin}: the time starts again with each of the {count} values of "
            f"{table.label(index)}, so these are several experiments. Choose one with --where "
            f"'{name} == {value}', or fit them all with --each '{heading}'. {_POOL}"
        )
    runs = [slice(*ends) for ends in pairwise([0, *restarts, len(times)])]
    # A row out of place is no new start.
    long = [run for run in runs if run.stop - run.start >= _SHORTEST_RUN]
    anew = [b for a, b in pairwise(long) if times[b.start] < np.median(times[a])]
    if not anew or sum(run.stop - run.start for run in long) < 0.9 * len(times):
        return None
    if _are_repeats([times[run] for run in runs], [values[run] for run in runs]):
        return None
    where = table.grid.at(table.rows[anew[0].start], "the time starts again")
    if len(anew) == 1:
        return f"{where}; both parts are fitted as one experiment. Choose one with --lines."
    raise InputError(
        f"{where}, and {len(anew)} times in all, so these are several experiments. Choose one with "
        f"--where or --lines, or fit them all with --each HEADING. {_POOL}"
    )


def _repeats(places: Floats) -> int:
    return len(places) - len(np.unique(places, axis=0))


def _count_experiments(
    labels: list[str], places: Floats, restarts: NDArray[Any], repeats: int
) -> int:
    """The number of labels, if they tell experiments apart, and otherwise 0."""
    names, groups = np.unique(labels, return_inverse=True)
    if not 1 < len(names) <= len(labels) / 2:
        return 0
    changes = np.flatnonzero(np.diff(groups)) + 1
    in_blocks = len(changes) == len(names) - 1 and len(restarts) <= len(labels) / _SHORTEST_RUN
    if in_blocks and np.isin(changes, restarts).mean() > 0.5:
        return len(names)
    left = _repeats(np.column_stack((places, groups)))
    return len(names) if repeats > 0.3 * len(labels) and left < 0.1 * repeats else 0


def _are_repeats(times: list[Floats], values: list[Floats]) -> bool:
    """Whether the runs have the same times, and differ only by noise."""
    if not all(np.array_equal(run, times[0]) for run in times):
        return False
    spread = np.nan_to_num(values - np.mean(values, axis=0))
    return bool((spread[:, 1:] * spread[:, :-1]).sum() <= 0.5 * (spread**2).sum())
