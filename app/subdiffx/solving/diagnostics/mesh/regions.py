"""`where` takes whole cells, by their midpoints. Do they still look like the region?"""

from collections.abc import Iterator

import numpy as np

from subdiffx.case import Case, Formula
from subdiffx.meshing import Layout
from subdiffx.meshing.jumps import find_jumps, may_jump, values_at
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.parallel import anywhere, together, total
from subdiffx.solving.diagnostics.mesh.cells import Cells
from subdiffx.solving.diagnostics.mesh.findings import ALARMING, advice, at_worst, percent, position

_MISPLACED = 0.12  # of the volume; what a staircase takes and leaves mostly cancels
_LENIENCE = 3  # for a region that only takes a mean
_POINTS = {1: 512, 2: 64, 3: 32}  # in each cell at the region's edge
_INSET = 1e-6  # an edge that lies on the faces is not within the cells
_LOST_CELLS = {1: 1, 2: 4, 3: 16}  # fewer may be just the tip of a wedge
_MOST_SEARCHED = 500


def misrepresented_regions(case: Case, layout: Layout, cells: Cells) -> Iterator[str]:
    regions = {
        name: _Region(case.formula(table.where), layout.regions[name], cells)
        for name, table in case.regions.items()
        if table.where is not None
    }
    told: list[_Region] = []
    # Two regions that share an edge share its fault, which is told of the smaller.
    for name, region in sorted(regions.items(), key=lambda each: each[1].volume):
        table = case.regions[name]
        if any(region.has_edge_within(other) for other in told):
            continue
        acts = any(value is not None for key, value in table if key != "where")
        fault = region.wrong_volume(1 if acts else _LENIENCE) or (acts and region.lost_part())
        if fault:
            told += [region] if acts else []
            columns = "Every column" if acts else f"mean_{name}"
            yield (
                f"the mesh is too coarse for regions.{name}: its where takes whole cells, "
                f"{fault[0]}. {columns} may be off. {advice(fault[1], name)}"
            )


class _Region:
    """Its methods are collective, and give a fault with the cell size that would mend it."""

    def __init__(self, where: Formula, chosen: Indices, cells: Cells) -> None:
        self._where, self._cells, self._own = where, cells, chosen
        self._chosen = np.zeros(cells.count, bool)
        self._chosen[chosen] = True
        inside, outside = (cells.touching(np.flatnonzero(m)) for m in (self._chosen, ~self._chosen))
        self._at_edge: Mask = (inside & outside).any(axis=1)
        self.volume = float(total(cells.comm, cells.volumes[chosen].sum()))

    def has_edge_within(self, other: "_Region") -> bool:
        return not anywhere(self._cells.comm, (self._at_edge & ~other._at_edge).any())

    def wrong_volume(self, lenience: float) -> tuple[str, float] | None:
        cells, edge = self._cells, np.flatnonzero(self._at_edge)
        volumes, chosen = cells.volumes, self._chosen[edge]
        with together(cells.comm):
            points = cells.scattered(edge, _POINTS[cells.shape.dim])
            shares = (values_at(self._where, points.reshape(-1, 3)) != 0).reshape(points.shape[:2])
        excess = volumes[edge] * (chosen - shares.mean(axis=1))
        sides = volumes[edge] / cells.sizes[edge] / 2  # a cell lies on either side of the edge
        terms = (volumes[self._own], volumes[~self._chosen], excess, np.abs(excess), sides)
        taken, left, net, misplaced, area = total(cells.comm, [each.sum() for each in terms])
        # A region may be all but a thin part, which is then what counts.
        true = max(min(taken - net, left + net), 1e-3 * misplaced)
        if abs(net) <= lenience * ALARMING * true and misplaced <= lenience * _MISPLACED * true:
            return None
        point, size = at_worst(cells.comm, np.abs(excess), points.mean(axis=1), cells.sizes[edge])
        whose = "its volume" if taken <= left else "the volume outside it"
        fault = (
            f"and those of {size:.2g} near {position(point, cells.space.axes)} put "
            f"{percent(misplaced / true)} of {whose} in the wrong place"
        )
        return fault, min(size, true / area) / 2

    def lost_part(self) -> tuple[str, float] | None:
        """A part, or a gap, that lies between the midpoints."""
        cells = self._cells
        with together(cells.comm):
            suspects = self._suspects()
            vertices = cells.vertices(suspects)
            middles = vertices.mean(axis=1, keepdims=True)
            starts = (vertices + _INSET * (middles - vertices)).reshape(-1, 3)
            ends = np.broadcast_to(middles, vertices.shape).reshape(-1, 3)
            rows, fractions = find_jumps(self._where, starts, ends)
        lost = np.unique(rows // cells.corners)
        if total(cells.comm, len(lost)) < _LOST_CELLS[cells.shape.dim]:
            return None
        points: Floats = starts[rows] + fractions[:, None] * (ends - starts)[rows]
        sizes = cells.sizes[suspects[rows // cells.corners]]
        point, size = at_worst(cells.comm, -points.sum(axis=1), points, sizes)
        near = position(point, cells.space.axes)
        return f"and those of {size:.2g} miss a thin part of it near {near}", float(size) / 4

    def _suspects(self) -> Indices:
        cells = self._cells

        def crossed(low: Floats, high: Floats) -> Mask:
            margin = _INSET * (high - low)
            found = may_jump(self._where, low + margin, high - margin)
            return np.zeros(len(low), bool) if found is None else found

        suspects = cells.assembler.subcells.patches.screened(None, crossed)
        suspects = suspects[~self._at_edge[suspects]]
        return suspects[:: len(suspects) // _MOST_SEARCHED + 1]
