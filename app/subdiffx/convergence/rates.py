"""Observed orders of convergence."""

import math
from collections.abc import Sequence

import numpy as np

_LOWEST_ORDER = 0.5


def slope(x: Sequence[float], errors: Sequence[float]) -> float | None:
    """That of the line through the first and last point, on log-log axes, if there is one."""
    if x[0] == x[-1] or errors[0] <= 0 or errors[-1] <= 0:
        return None
    return math.log(errors[-1] / errors[0]) / math.log(x[-1] / x[0])


def remaining_error(sizes: Sequence[float], changes: Sequence[float], order: float) -> float:
    """The error left at the last of the falling `sizes`, from the `changes` between solutions.

    Rough data lower the nominal `order`. Two changes measure it; with one, assume the worst.
    """
    observed = order / 2
    if len(changes) > 1 and changes[-1] > 0:
        orders = np.linspace(_LOWEST_ORDER, order, 200)
        errors = (np.array(sizes[-3:]) / sizes[-1])[:, None] ** orders
        expected = (errors[0] - errors[1]) / (errors[1] - errors[2])
        observed = float(np.interp(changes[-2] / changes[-1], expected, orders))
    return changes[-1] / (math.pow(sizes[-2] / sizes[-1], observed) - 1)
