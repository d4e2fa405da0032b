"""The flux through each named boundary, and the amount that has left through it."""

import numpy as np

from subdiffx.arrays import Floats
from subdiffx.schemes import Rule
from subdiffx.stepping.history import History, Past


class Outflow:
    """Turns what the boundary rows leave unbalanced into outward fluxes.

    flux = passing - sum over orders of D^alpha held, where `held` is the tally of M u and
    `passing` all else. With one order, D^alpha released = flux is solved by the run's own
    scheme, which makes the mass balance exact.
    """

    def __init__(self, rule: Rule, passing: Floats, held: Floats, *, exact: bool) -> None:
        self._rule = rule
        self._first_passing, self._first_held = passing, held
        self._passing, self._held = passing, held
        self._filling = np.zeros(len(passing))
        self._passed = np.zeros(len(passing))
        self.has_released = len(rule.derivatives) == 1
        derivatives = rule.derivatives * (2 if self.has_released else 1)
        self._histories = [History(each, len(passing), exact=exact) for each in derivatives]
        self.values = self._values(passing)

    def advance(self, n: int, passing: Floats, held: Floats) -> None:
        rule, leading = self._rule, self._rule.leading(n)
        filling = np.zeros(len(passing))
        for order, weight in enumerate(leading):
            filling += weight * (held[order] - self._held[order]) + self._histories[order].past()
            self._histories[order].push(held[order], self._held[order])
        if self.has_released:
            drive = (1 - rule.theta) * passing + rule.theta * self._passing
            if n <= len(rule.corrections):
                drive += rule.corrections[n - 1] * self._first_passing
            increment = (drive - self._histories[-1].past()) / leading[0]
            self._histories[-1].push(increment)
            self._passed = self._passed + increment
        # The discrete derivative belongs to t - theta tau; extrapolating brings it to t.
        lag = rule.theta * (filling - self._filling) if n > 1 else 0.0
        self._passing, self._held, self._filling = passing, held, filling
        self.values = self._values(passing - filling - lag)

    def _values(self, flux: Floats) -> Floats:
        if not self.has_released:
            return flux
        return np.concatenate((flux, self._passed - (self._held[0] - self._first_held[0])))

    def save(self) -> tuple[Floats, list[Past]]:
        latest = np.vstack((self._passing, self._filling, self._passed, self._held))
        return latest, [history.save() for history in self._histories]

    def restore(self, latest: Floats, pasts: list[Past], n: int) -> None:
        self._passing, self._filling, self._passed = latest[:3]
        self._held = latest[3:]
        for history, past in zip(self._histories, pasts, strict=True):
            history.restore(past, n)
