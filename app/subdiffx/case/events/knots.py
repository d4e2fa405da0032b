"""The times of the rows of long tables, on which steps end without a restart."""

import numpy as np

from subdiffx.case.events.crossings import crossings, linear_form
from subdiffx.case.events.rows import passes, rows_that_matter
from subdiffx.case.events.signal import EPSILON, Signal
from subdiffx.case.expressions.tree import Node, names_in, table_call
from subdiffx.runtime.arrays import Floats


def find_knots(signal: Signal, end: float, tolerance: float) -> Floats:
    found = [np.empty(0)]
    for index, node in signal.calls:
        if node.operation != "table":
            continue
        table, arguments = table_call(node)
        for axis, argument in enumerate(arguments):
            positions = rows_that_matter(table, axis, tolerance).knots
            if positions.size and names_in(argument) == {"t"}:
                times = _times(argument, positions, end, early=table.axes[axis].stepwise)
                times = np.sort(times[(times > 0) & (times < end)])
                sides = np.r_[0.0, times, end]
                matters = signal.influence(signal.enclose(sides[:-2], sides[2:]))[index]
                found.append(times[np.broadcast_to(matters, times.shape)])
    return np.concatenate(found)


def _times(argument: Node, positions: Floats, end: float, *, early: bool) -> Floats:
    """When `argument` is at `positions`. `early` keeps before them, where a held value is valid."""
    if (line := linear_form(argument)) is None:
        return crossings(passes(argument, positions), end)[:, 0]
    offset, slope = line
    times = (positions - offset) / slope
    return times - 8 * EPSILON * (np.abs(times) + abs(offset / slope)) if early else times
