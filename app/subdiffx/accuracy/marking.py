"""Which cells to halve, and how often, for a series to meet its tolerance."""

import math

import numpy as np

from subdiffx.accuracy.allowance import SAFETY, Scales
from subdiffx.accuracy.influence import Influence
from subdiffx.accuracy.surplus import Surplus
from subdiffx.meshing.whole import cell_numbers
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import total
from subdiffx.solving.simulation import Simulation

_NORMS = ("l2_norm", "error_l2")
_COLUMNS = 3  # the worst of a row
_NEWS = 1.3  # a row is skipped unless its time or error has grown by this factor
_UNWEIGHTED = 0.2  # the say of the solution's own surplus, for what the adjoint leaves out
_AIM = {1: 0.03, 2: 0.75, 3: 0.75}  # of the tolerance; in 1D a round costs more than any cells
# By dimension: the most that one round tries to gain, and how often it may halve a cell for it.
_MOST_GAIN = {1: 1000.0, 2: 6.0, 3: 4.0}
_MOST_HALVINGS = {1: 3, 2: 4, 3: 3}


def run_and_mark(
    reference: Simulation, rows: Floats, scales: Scales, tolerance: float, parents: Indices
) -> Indices:
    """Solve the `reference`, and look at it where `rows` differ from it by too much.

    Rank 0 gets the number of halvings for each cell of the base, given the `parents` there.
    """
    comm, space = reference.comm, reference.space
    surplus = Surplus(reference)
    influence = Influence(reference, surplus)
    numbers = comm.gather(cell_numbers(reference.domain))
    counts = np.zeros(parents.max(initial=-1) + 1, np.int64)

    def mark(row: int, excess: Floats) -> None:
        t = float(scales.times[row])
        field = reference.field(t)
        whole = surplus.energies(field, t)
        calm = _without_ringing(reference, surplus, field, t)
        for column in np.argsort(-excess)[: min(_COLUMNS, np.count_nonzero(excess > 1))]:
            own = whole if scales.columns[column] in _NORMS else calm
            adjoint = influence.energies(scales.columns[column], t, field)
            parts = comm.gather((np.sqrt(own) * np.sqrt(adjoint), own))
            if parts is not None and numbers is not None:
                places = parents[np.concatenate(numbers)]
                weighted, plain = (
                    _shares(np.bincount(places, np.concatenate(each)))
                    for each in zip(*parts, strict=True)
                )
                shares = _shares(weighted + _UNWEIGHTED * plain)
                gain = excess[column] / _AIM[space.dimension]
                wanted = halvings(shares, gain, space.dimension, space.degree - 1)
                np.maximum(counts, wanted, out=counts)

    done, latest, largest = 1, 0.0, 0.0
    try:
        for _ in reference.march():
            for row in range(done, done := reference.series.size):
                difference = SAFETY * (rows[row] - reference.series.rows[row])
                excess = scales.relative(difference, row) / tolerance
                t, worst = scales.times[row], excess.max()
                if worst > 1 and (t > _NEWS * latest or worst > _NEWS * largest):
                    mark(row, excess)
                    latest, largest = t, worst
    finally:
        influence.close()
    return counts


def _without_ringing(reference: Simulation, surplus: Surplus, field: Floats, t: float) -> Floats:
    """The energies of the field, less any negative multiple of the initial data.

    Crank-Nicolson carries their jumps along so. They would draw all cells, yet only norms see them.
    """
    initial, multiple = reference.problem.initial, 0.0
    if reference.rule is not None:
        energies = [surplus.energies(u, t).sum() for u in (field, initial, field + initial)]
        own, start, joint = total(reference.comm, energies)
        multiple = min((joint - own - start) / (2 * start), 0.0) if start > 0 else 0.0
    return surplus.energies(field - multiple * initial, t)


def halvings(shares: Floats, gain: float, dimension: int, degree: int) -> Indices:
    """The fewest that divide the error by `gain`, where each cell has these `shares` of it.

    A halving doubles a cell's cost, and divides its error by 2^(2 degree / dimension). It is
    cheapest to refine until all cells have the same error.
    """
    if not shares.any():
        return np.zeros(len(shares), np.int64)
    rate = 2 * degree / dimension
    levels = np.log2(np.maximum(shares, 1e-300)) / (rate + 1)
    target = 1 / min(gain, _MOST_GAIN[dimension])
    most = _MOST_HALVINGS[dimension]

    def counts(threshold: float) -> Floats:
        return np.asarray(np.clip(np.ceil(levels - threshold), 0, most))

    # A cell that is halved as often as allowed has done its part.
    low, high = levels.max() - 40, levels.max()
    while high - low > 1e-3:
        tried = counts(middle := (low + high) / 2)
        left = shares @ np.where(tried < most, 2 ** (-rate * tried), 0.0)
        low, high = (middle, high) if left <= target else (low, middle)
    return counts(low).astype(np.int64)


def _shares(parts: Floats) -> Floats:
    whole = parts.sum()
    return np.asarray(parts / whole if 0 < whole < math.inf else np.zeros(len(parts)))
