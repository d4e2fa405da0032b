"""The sizes that errors are measured against, as a run goes on."""

import math
from collections.abc import Sequence

import numpy as np

from subdiffx.engines.engine import Engine
from subdiffx.fem.observables import Observables
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total
from subdiffx.schemes.kernel import Kernel
from subdiffx.stepping.controlled.collocator import Parts
from subdiffx.stepping.kinds import AMOUNTS, FALLEN, FLUXES, VALUES, kind_of

_ROUNDING = 100 * np.finfo(float).eps
_UNSEEN_PEAK = 1e-6  # of a largest value that fell between rows
_BESIDE_BODY = 1e-4  # of what the body holds or moves: no relative accuracy is asked below this
_SMALLEST = 1e-120


class Scales:
    """Takes rows of X to the largest magnitude of each kind, and knows the floor of each."""

    def __init__(
        self,
        system: System,
        observables: Observables,
        engine: Engine,
        parts: Parts,
        kernels: Sequence[Kernel],
        end: float,
    ) -> None:
        self._comm, self._engine, self._parts = system.comm, engine, parts
        boundaries = len(observables.outflow.names)
        kinds = [VALUES, *map(kind_of, observables.names), *[FLUXES] * boundaries]
        kinds += [AMOUNTS if observables.has_released else -1] * boundaries
        self._members = np.arange(3)[:, None] == np.array(kinds)
        # The signs do not cancel on average, so this is the size of a sum's terms.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(system.free)))
        sums = np.abs([observables.outflow.rows @ each for each in signs]).max(axis=0)
        sums = sums.reshape(len(kernels) + 1, -1).sum(axis=1)
        self.volume, (self._conductance, *layers) = system.volume, total(system.comm, sums)
        self._layers = np.array(layers) if system.lift.varies else np.zeros(len(layers))
        self._slowest = float(system.storages @ [kernel.of_powers(end)[0] for kernel in kernels])
        self.peaks = np.zeros(4)
        """The largest of each kind in the rows so far, and then of u in the steps."""

    def start_from(self, initial: Floats) -> None:
        first = self.magnitudes(initial[None])[0]
        first[FLUXES] = 0  # it may stand for infinity
        self.peaks[:] = *first, first[VALUES]

    def magnitudes(self, rows: Floats) -> Floats:
        """For each row and kind. The field counts by its root mean square."""
        field = self._engine.norms(rows[:, self._parts.field]) / math.sqrt(self.volume)
        entries = np.abs(np.column_stack((field, rows[:, self._parts.columns])))
        largest: Floats = np.where(self._members, entries[:, None], 0.0).max(axis=2)
        self._comm.Bcast(largest)  # ranks that round differently must still decide alike
        return largest

    def sizes(
        self, magnitudes: Floats, moving: float, leading: Sequence[float], tolerance: float
    ) -> Floats:
        """What each kind's error is measured against, given the norm of what is `moving`."""
        size = magnitudes[VALUES]
        peak = max(size, self.peaks[-1])
        noise = _ROUNDING * peak * (self._conductance + self._layers.dot(leading)) / tolerance
        floors = [0.0] * 3
        floors[VALUES] = _UNSEEN_PEAK * peak
        floors[AMOUNTS] = max(_BESIDE_BODY * size, _UNSEEN_PEAK * peak) * self.volume
        moving *= math.sqrt(self.volume) / 2  # an L2 norm overstates what is local
        floors[FLUXES] = max(_BESIDE_BODY * moving, _UNSEEN_PEAK * peak * self._slowest, noise)
        sizes: Floats = np.maximum(np.maximum(magnitudes, FALLEN * self.peaks[:-1]), floors)
        return sizes + _SMALLEST
