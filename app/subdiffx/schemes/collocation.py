"""The weights of one step of any length, on which U is a polynomial of degree k.

It passes through the new value and the k before it, and the equation holds at the step's end. At
alpha = 1 this is variable-step BDF. With s = (t - t[n]) / tau, Newton's form of it is

    U = U[n+1] + sum_{j=1..k} c_j (s - 1) N_{j-1}(s),    N_j(s) = prod_{i<j} (s + age_i / tau),

where age_i = t[n] - t[n-i], and the `differences` c_j are divided differences times tau^j.
"""

from collections.abc import Sequence

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes.kernel import DEGREES

HIGHEST_ORDER = 5  # BDF6 is hardly stable
DIFFERENCES = HIGHEST_ORDER + 2
"""Those beyond c_k tell the error."""


class Collocation:
    """`ages` are those of the earlier values, newest first; `last_tau` scales their differences."""

    def __init__(self, order: int, tau: float, ages: Sequence[float], last_tau: float) -> None:
        self.order, self.tau = order, tau
        self.count = count = min(len(ages), order + 2)
        """How many new differences there are."""
        self.ages = [0.0, *(tau + age for age in ages[:count])]
        """For the step after this one."""
        shifts = [age / tau for age in ages[:count]]
        powers = [[1.0] + [0.0] * DIFFERENCES]
        for shift in shifts:
            last = powers[-1]
            powers.append([shift * a + b for a, b in zip(last, [0.0, *last], strict=False)])
        newton = np.array(powers)
        self.spans: Floats = newton.sum(axis=1)
        """N_j(1). Times c_{j+1}, it is about the local error of order j."""
        self.shapes: Floats = newton[:-1, :-1] - newton[:-1, 1:]
        """The coefficients of s^m, for m in DEGREES, in the polynomial that goes with each c_j."""
        self._rescale: Floats = np.asarray((tau / last_tau) ** DEGREES, float)

        # New differences from the increment and the old ones, by their recurrence.
        update = np.zeros((count, count))
        update[0, 0] = 1
        for j in range(1, count):
            update[j] = update[j - 1] / (1 + shifts[j])
            update[j, j] = -self._rescale[j - 1] / (1 + shifts[j])
        self.update: Floats = update
        """The new differences are this times [increment, c_1, c_2, ...]."""

    def derivative(self, of_powers: Floats) -> Floats:
        """The step's own part of a derivative at its end, as weights on the new differences."""
        return self.shapes @ of_powers

    def extrapolation(self) -> Floats:
        """The weights on the old differences that predict the increment."""
        known = min(self.order, self.count - 1)
        return self.spans[1 : known + 1] * self._rescale[:known]

    def at(self, s: float) -> Floats:
        """The weights on the new differences that give U(s) - U[n+1]."""
        return np.asarray(self.shapes @ (s**DEGREES - 1))
