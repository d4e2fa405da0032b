"""What a tolerance means: each number's error, against the largest of its kind in its row."""

import math
from collections.abc import Mapping

import numpy as np

from subdiffx.runtime.arrays import Floats

VALUES, FLUXES, AMOUNTS = range(3)
FALLEN = 1e-3
"""A kind that has fallen under this share of its largest so far counts as that share."""


def kind_of(column: str) -> int:
    if column == "mass" or column.startswith("released_"):
        return AMOUNTS
    return FLUXES if column.startswith("flux_") else VALUES


def column_scales(series: Mapping[str, Floats], volume: float) -> dict[str, Floats]:
    """For each column and row, the size that its error is measured against.

    The L2 norms count as values of u through their root mean square over the `volume`. The flux
    at t = 0 does not count, as it may stand for infinity.
    """
    units = {name: math.sqrt(volume) if name in ("l2_norm", "error_l2") else 1.0 for name in series}
    del units["t"]
    sizes = np.zeros((3, len(series["t"])))
    for name, unit in units.items():
        np.fmax(sizes[kind_of(name)], np.abs(series[name]) / unit, out=sizes[kind_of(name)])
    counted = sizes.copy()
    counted[FLUXES, series["t"] == 0] = 0
    sizes = np.maximum(sizes, FALLEN * np.maximum.accumulate(counted, axis=1))
    return {name: unit * sizes[kind_of(name)] for name, unit in units.items()}
