"""The oscillation in time that a shifted scheme leaves in stiff modes: foreseen, and measured."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total
from subdiffx.schemes import Rule

_LASTING = 8  # changes of sign in a row; a jump in the data makes at most three


def ringing_at_end(system: System, initial: Floats, rule: Rule) -> float:
    """Roughly how much of the initial data still changes sign with each step at the end.

    The part of the data that is out of balance is taken as a single mode.
    """
    capacities, stiffness = system.capacities, system.stiffness

    def inertia(u: Floats) -> Floats:
        images: Floats = np.array([matrix.times(u) for matrix in capacities])
        return np.asarray(np.dot(rule.weights(2).leading, images))

    scale = system.force_scale
    imbalance = scale * (system.load.at(0.0) - stiffness.times(initial))
    mode = scale * imbalance
    held = scale * inertia(initial)
    products = [mode @ stiffness.times(mode), mode @ inertia(mode)]
    stiff, heavy, pushed, size = total(
        system.comm, np.array([*products, imbalance @ imbalance, held @ held])
    )
    if min(stiff, heavy, size) <= 0:
        return 0.0
    rate, theta = stiff / heavy, rule.theta
    # With the first two weights, 1 and -alpha = -2 theta, a step multiplies the mode by -factor.
    factor = theta * max(rate - 2, 0.0) / ((1 - theta) * rate + 1)
    return float(min(math.sqrt(pushed / size) / rate, 1.0) * factor**rule.steps)


def alternation(rows: Floats) -> Floats:
    """How much of each number changes sign with every step, from fourth differences."""
    if len(rows) <= _LASTING + 4:
        return np.zeros(rows.shape)
    parts = np.diff(rows, 4, axis=0) / 16
    parts[1::2] *= -1
    windows = sliding_window_view(parts, _LASTING + 1, axis=0)
    lasting = np.maximum(np.maximum(windows.min(axis=-1), -windows.max(axis=-1)), 0.0)
    # It fades, so the least of a window belongs to its end.
    return np.pad(np.pad(lasting, ((0, 2), (0, 0)), "edge"), ((_LASTING + 2, 0), (0, 0)))
