"""Foresees the oscillation in time that a shifted scheme leaves in stiff modes."""

import math

import numpy as np

from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total
from subdiffx.schemes import Rule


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
