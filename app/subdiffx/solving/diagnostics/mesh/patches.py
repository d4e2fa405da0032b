"""The `where` of a boundary takes whole faces. Do they have the area that it describes?"""

from collections.abc import Iterator

import numpy as np

from subdiffx.case import Case, Formula
from subdiffx.meshing import Layout
from subdiffx.meshing.jumps import values_at
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import anywhere, together, total
from subdiffx.solving.diagnostics.mesh.cells import Cells, even_points
from subdiffx.solving.diagnostics.mesh.findings import (
    AIM,
    ALARMING,
    at_worst,
    percent,
    position,
    size_advice,
)

_POINTS = 128  # on each face at the rim


def misrepresented_patches(case: Case, layout: Layout, cells: Cells) -> Iterator[str]:
    for name, table in case.boundary.items():
        if table.where is not None and cells.shape.dim > 1:
            others = [faces for other, faces in layout.boundaries.items() if other != name]
            rest = np.vstack([np.empty((0, 2), np.intp), *others])
            yield from _judge(name, case.formula(table.where), layout.boundaries[name], rest, cells)


def _judge(name: str, where: Formula, own: Indices, rest: Indices, cells: Cells) -> Iterator[str]:
    faces = np.vstack([own, rest])
    (owners, sides), chosen = faces.T, np.arange(len(faces)) < len(own)
    on = cells.on_side[sides]
    inside, outside = (cells.touching(owners[m], on[m])[owners] for m in (chosen, ~chosen))
    rim = np.flatnonzero((inside & outside & on).any(axis=1))
    corners = cells.shape.facets[sides]
    vertices = np.take_along_axis(cells.vertices(owners), corners[..., None], axis=1)
    # Offsets from a vertex keep a shared coordinate exact, as in the choice of the faces.
    offsets = vertices - vertices[:, :1]
    middles, edges = vertices[:, 0] + offsets.mean(axis=1), offsets[:, 1 : cells.shape.dim]
    triangles = corners.shape[1] == 3
    areas = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (2 if triangles else 1)
    areas = areas * cells.assembler.measure.weight(middles[:, 0])
    mix = even_points(cells.labels[owners[rim]], _POINTS, cells.shape.dim - 1, simplex=triangles)
    with together(cells.comm):
        by_midpoints = values_at(where, middles[chosen]).any()
        shares: Floats = (values_at(where, vertices[rim, :1] + mix @ edges[rim]) != 0).mean(axis=1)
    if not anywhere(cells.comm, by_midpoints):
        return  # it holds on a curved surface, which the faces only touch
    excess, sizes = areas[rim] * (chosen[rim] - shares), np.ptp(vertices[rim], axis=1).max(axis=1)
    terms = (areas[chosen], excess, areas[rim] / sizes / 2)
    taken, net, perimeter = total(cells.comm, [each.sum() for each in terms]).tolist()
    if abs(net) > ALARMING * (true := taken - net) > 0:
        point, size = at_worst(cells.comm, np.abs(excess), middles[rim], sizes)
        yield (
            f"the mesh is too coarse for boundary.{name}: its where takes whole faces, and those "
            f"of {size:.2g} near {position(point, cells.space.axes)} get "
            f"{percent(abs(net) / true)} of its area wrong. flux_{name}, and with it every column, "
            f"may be off. {size_advice(min(4 * AIM * true / perimeter, size / 2), name)}."
        )
