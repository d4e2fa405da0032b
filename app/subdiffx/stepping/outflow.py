"""The flux through each named boundary, and the amount that has left through it."""

import math
from collections.abc import Mapping

import numpy as np

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes import Rule
from subdiffx.stepping.history import History, Past


class Outflow:
    """Turns what the boundary rows leave unbalanced into outward fluxes.

    flux = passing - sum over orders of D^alpha held, where `held` is the tally of M u and
    `passing` all else. With one order, D^alpha released = flux is solved by the run's own
    scheme, which makes the mass balance exact. `jumps` has, for each boundary with a value,
    the jump of `held` at t = 0.
    """

    def __init__(
        self, rule: Rule, passing: Floats, held: Floats, *, exact: bool, jumps: Mapping[int, Floats]
    ) -> None:
        self._rule = rule
        self._has_value = np.isin(np.arange(len(passing)), list(jumps))
        sizes = np.transpose([jumps.get(i, np.zeros(len(held))) for i in range(len(passing))])
        self._first_passing, self._first_held = passing, held[0] - sizes[0]
        self._passing, self._held = passing, held
        self._balanced = self._smoothed = np.zeros(len(passing))
        self._passed = np.zeros(len(passing))
        # The derivative of a jump is known exactly: t^-alpha / Gamma(1 - alpha) times its size.
        self._powers = np.array([-derivative.alpha for derivative in rule.derivatives])
        self._tails = sizes * [[(1 + power) / math.gamma(2 + power)] for power in self._powers]
        self.has_released = len(rule.derivatives) == 1
        derivatives = rule.derivatives * (2 if self.has_released else 1)
        self._histories = [History(each, len(passing), exact=exact) for each in derivatives]
        self.values = np.append(passing, self._passed) if self.has_released else passing

    def advance(self, n: int, passing: Floats, held: Floats) -> None:
        rule, leading = self._rule, self._rule.leading(n)
        correction = rule.corrections[n - 1] if n <= len(rule.corrections) else 0.0
        drive = (1 - rule.theta) * passing + rule.theta * self._passing
        drive += correction * self._first_passing
        filling = np.zeros(len(passing))
        for order, weight in enumerate(leading):
            filling += weight * (held[order] - self._held[order]) + self._histories[order].past()
            self._histories[order].push(held[order], self._held[order])
        flux = self._bring_to_time(n, (drive - filling) / (1 + correction))
        flux = flux - rule.time(n) ** self._powers @ self._tails
        self._passing, self._held = passing, held
        self.values = np.where(self._has_value, flux, passing)
        if self.has_released:
            increment = (drive - self._histories[-1].past()) / leading[0]
            self._histories[-1].push(increment)
            self._passed = self._passed + increment
            self.values = np.concatenate((self.values, self._passed - held[0] + self._first_held))

    def _bring_to_time(self, n: int, balanced: Floats) -> Floats:
        """From the flux that step n balances, which belongs to t - theta tau, to that at t.

        A flux magnifies the stiff modes that ring. The scheme's own average of two steps nearly
        cancels them; taken twice, it leaves no more of them than second order allows.
        """
        theta = self._rule.theta
        smoothed = (1 - theta) * balanced + theta * self._balanced
        flux = smoothed + 2 * theta * (smoothed - self._smoothed)
        self._balanced, self._smoothed = balanced, smoothed
        return flux if n > 3 else balanced

    def save(self) -> tuple[Floats, list[Past]]:
        latest = np.vstack(
            (self._passing, self._balanced, self._smoothed, self._passed, self._held)
        )
        return latest, [history.save() for history in self._histories]

    def restore(self, latest: Floats, pasts: list[Past], n: int) -> None:
        self._passing, self._balanced, self._smoothed, self._passed = latest[:4]
        self._held = latest[4:]
        for history, past in zip(self._histories, pasts, strict=True):
            history.restore(past, n)
