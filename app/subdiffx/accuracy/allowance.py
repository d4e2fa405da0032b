"""How large an error a tolerance allows in each number of a series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.solving.simulation import Simulation
from subdiffx.solving.steppers import rates_at
from subdiffx.stepping.kinds import AMOUNTS, FALLEN, FLUXES, column_scales, kind_of

SAFETY = 1.5
"""The reference has an error too: at a corner or in a thin layer, up to two thirds of ours."""

_FLUX_NOISE = 100  # times solver.tolerance, of the largest flux
_NOT_YET_RISEN = 1e-5  # of a kind's largest in the whole run


class Worst(NamedTuple):
    """The largest error of a series, relative to the size of its kind."""

    error: float
    column: str
    t: float

    def __str__(self) -> str:
        return f"{self.error:.1e}" + (f" ({self.column} at t = {self.t:g})" if self.error else "")


@dataclass(frozen=True, eq=False)
class Scales:
    """The size that each measured number of a finished run is judged against.

    The row of t = 0 is not judged. Where the initial data disagree with a boundary value, its
    flux is infinite, and its norm and probes converge slowly or never.
    """

    columns: tuple[str, ...]
    times: Floats
    sizes: Floats
    """Indexed [row, column], and infinite where nothing is judged."""
    noise: Floats
    """The differences that the linear solver alone can cause."""

    @classmethod
    def of(cls, simulation: Simulation) -> "Scales":
        system, case = simulation.system, simulation.case
        columns = simulation.observables.columns
        series = dict(zip(columns, simulation.series.rows.T, strict=False))
        times, volume, capacities = series["t"], system.volume, system.storages
        scales = column_scales(series, volume)
        value = scales["l2_norm"] / np.sqrt(volume)
        rate = np.array([np.dot(capacities, rates_at(case, t)) if t else 0.0 for t in times])
        sizes, noise = np.full((2, len(times), len(columns)), np.inf)
        for index, name in enumerate(columns[1:], start=1):
            size = np.maximum(scales[name], _NOT_YET_RISEN * scales[name][1:].max(initial=0.0))
            if kind_of(name) == AMOUNTS:  # the signs of u may cancel in them
                size = np.maximum(size, FALLEN * value * volume)
            sizes[1:, index] = np.maximum(size[1:], np.finfo(float).tiny)
            noise[:, index] = case.solver.tolerance * size
            if kind_of(name) == FLUXES:
                noise[:, index] = _flux_noise(size, value * rate, case.solver.tolerance)
        return cls(columns, times, sizes, noise)

    def relative(self, difference: Floats, rows: int | slice = slice(None)) -> Floats:
        """The size of a difference between two series, or between two such `rows`."""
        above_noise = np.abs(difference[..., : len(self.columns)]) - self.noise[rows]
        with np.errstate(over="ignore"):
            return np.asarray(np.fmax(above_noise, 0.0) / self.sizes[rows])

    def worst(self, difference: Floats, first_row: int = 1) -> Worst:
        errors = self.relative(difference)[first_row:]
        times = self.times[first_row:]
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        return Worst(float(errors[row, column]), self.columns[column], float(times[row]))


def _flux_noise(sizes: Floats, turnover: Floats, tolerance: float) -> Floats:
    """A residual may be this share of the body's `turnover`, but only a layer's part of it leaves.

    So once fluxes stand out from the whole, their own size sets the noise.
    """
    whole = tolerance * turnover
    if not (sizes > whole)[1:].any():
        return whole
    return np.minimum(whole, _FLUX_NOISE * tolerance * sizes[1:].max())
