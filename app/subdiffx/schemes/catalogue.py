"""The time-stepping schemes, as data for the one time loop."""

from collections.abc import Callable
from dataclasses import dataclass

from subdiffx.runtime.arrays import Floats
from subdiffx.schemes import tempered, weights
from subdiffx.schemes.kernel import Kernel


@dataclass(frozen=True)
class Scheme:
    """One way to discretise the Caputo derivative, and to start."""

    order: int
    """The order of convergence at a fixed time, on rough data."""
    weights: Callable[[float, int], Floats]
    tempered: Callable[[Kernel, int], Floats]
    """The same for a tempered kernel."""
    shifted: bool = False
    """Whether the other terms are taken at t - theta tau, with theta = alpha / 2."""
    corrections: Callable[[float], tuple[float, ...]] = lambda theta: ()
    """The starting corrections c_1, c_2, ... for a given theta."""
    start_weights: Callable[[float, int], Floats] | None = None
    """What is added to `weights` for the first increment alone."""
    tempered_start: Callable[[Kernel, int], Floats] | None = None


SCHEMES = {
    "cn": Scheme(
        order=2,
        weights=weights.grunwald,
        tempered=tempered.shifted,
        shifted=True,
        corrections=lambda theta: ((1 - 3 * theta) / 2, theta / 2),
    ),
    "cn-3step": Scheme(
        order=2,
        weights=weights.grunwald,
        tempered=tempered.shifted,
        shifted=True,
        corrections=lambda theta: (1 - 2 * theta, (3 * theta - 1) / 2, -theta / 2),
    ),
    "cn-plain": Scheme(order=1, weights=weights.grunwald, tempered=tempered.shifted, shifted=True),
    "bdf1": Scheme(order=1, weights=weights.grunwald, tempered=tempered.bdf1),
    "bdf2": Scheme(
        order=2, weights=weights.bdf2, tempered=tempered.bdf2, corrections=lambda theta: (1 / 2,)
    ),
    "l1": Scheme(order=1, weights=weights.l1, tempered=tempered.l1),
    "l1-2": Scheme(
        order=1,
        weights=weights.l1_2,
        tempered=tempered.l1_2,
        start_weights=weights.l1_2_start,
        tempered_start=tempered.l1_2_start,
    ),
}
