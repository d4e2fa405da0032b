"""An engine on an anchored system, as it looks from the nodes."""

from collections.abc import Callable, Sequence

import numpy as np

from subdiffx.algebra.anchors import Anchors
from subdiffx.engines.engine import Engine, State
from subdiffx.fem.rows import Rows
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import total

_ROUNDING = 16 * np.finfo(float).eps


class AnchoredEngine:
    """An `Engine` that only translates what goes in and out as nodal values."""

    def __init__(self, inner: Engine, anchors: Anchors) -> None:
        self._inner, self._anchors = inner, anchors
        self.anticipate, self.solve, self.increment = inner.anticipate, inner.solve, inner.increment
        self.force_change, self.response = inner.force_change, inner.response
        self.capacity_force = inner.capacity_force
        self.norm, self.force_norms = inner.norm, inner.force_norms

    def state(self, t: float, field: Floats) -> State:
        return self._inner.state(t, self._anchors.from_nodal(field))

    def to_field(self, u: Floats, /) -> Floats:
        return self._anchors.to_nodal(self._inner.to_field(u))

    def from_fields(self, fields: Floats, negligible: float = 1e-14, /) -> Floats:
        return self._inner.from_fields(self._anchors.from_nodal(fields), negligible)

    def to_forces(self, forces: Floats, /) -> Floats:
        return self._anchors.scattered(self._inner.to_forces(forces))

    def from_forces(self, forces: Floats, /) -> Floats:
        return self._inner.from_forces(self._anchors.gathered(forces))

    def norms(self, fields: Floats) -> Floats:
        return np.array([self.norm(field) for field in fields])

    def measurer(self, blocks: Sequence[Rows]) -> Callable[[Floats], Floats]:
        return self._inner.measurer([_AnchoredRows(rows, self._anchors) for rows in blocks])


class _AnchoredRows:
    def __init__(self, rows: Rows, anchors: Anchors) -> None:
        self._rows, self._anchors, self.shape = rows, anchors, rows.shape
        sums, sizes = (
            total(anchors.comm, [each @ part for part in anchors.parts])
            for each in (rows, abs(rows))  # type: ignore[arg-type]
        )
        # A flux is a row of K, to which a constant adds nothing but rounding.
        self._of_parts = np.where(np.abs(sums) > _ROUNDING * sizes, sums, 0.0)

    def __matmul__(self, x: Floats, /) -> Floats:
        anchors = self._anchors
        return np.asarray(self._rows @ (x * anchors.others) + (anchors.units @ x) @ self._of_parts)
