"""Chooses the length and the order of each step from estimates of its local error."""

from collections.abc import Mapping
from dataclasses import dataclass

from subdiffx.schemes.collocation import HIGHEST_ORDER

_GROWTH = {1: 4.0, 2: 2.0, 3: 1.5, 4: 1.25, 5: 1.15}  # more would make an order unstable
_SAFETY = 0.8
_ONE_OFF = 1e-3  # of the tolerance: what a single step may always add to the next output


def orders_near(order: int, differences: int) -> range:
    """The orders whose error can be told from so many differences."""
    return range(max(order - 1, 1), min(order + 1, HIGHEST_ORDER, differences - 1) + 1)


def error_share(alpha: float, tau: float, elapsed: float, ahead: float) -> float:
    """The share of the tolerance that a step's local error may take.

    Errors add up over the (elapsed / tau)^alpha steps since the last start, and fade by the
    power 1 - alpha until the next output, which lies `ahead` of this step's end.
    """
    usual = (tau / elapsed) ** alpha * (1 + ahead / elapsed) ** (1 - alpha)
    return float(max(usual, _ONE_OFF * (ahead / tau) ** (1 - alpha)))


@dataclass
class Controller:
    """`excess` has, for nearby orders, the local error over what it may be."""

    alpha: float
    tau: float = 0.0
    order: int = 1
    _has_failed: bool = False

    def reject(self, tau: float, excess: Mapping[int, float]) -> None:
        room, self._has_failed = self._room(excess), True
        if room.get(self.order - 1, 0.0) > room[self.order]:
            self.order -= 1
        self.tau = tau * min(max(_SAFETY * room[self.order], 0.2), 0.9)

    def accept(self, tau: float, excess: Mapping[int, float]) -> None:
        rooms = self._room(excess)
        gains = {k: min(_SAFETY * room, _GROWTH[k]) for k, room in rooms.items()}
        # A low order may grow fastest, but must not win by the growth that has just failed.
        merits, self._has_failed = (rooms if self._has_failed else gains), False
        if gains:
            self.order = max(merits, key=lambda k: (merits[k], k == self.order))
        self.tau = tau * max(gains.get(self.order, 2.0), 0.5)

    def _room(self, excess: Mapping[int, float]) -> dict[int, float]:
        """By how much each order could have stretched the step."""
        return {k: max(ratio, 1e-30) ** (-1 / (k + 1 - self.alpha)) for k, ratio in excess.items()}
