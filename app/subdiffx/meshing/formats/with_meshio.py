"""Calling meshio's readers, and turning their cells into ours."""

import io
import re
from contextlib import redirect_stderr
from importlib import import_module
from typing import Any

import numpy as np

from subdiffx.meshing.formats.elements import Elements
from subdiffx.meshing.source import Block, Remarks
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError

_KINDS = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "quadrilateral": "quadrilateral",
    "pixel": "quadrilateral",
    "tetra": "tetrahedron",
    "tetrahedron": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
_POLYGONS = {3: "triangle", 4: "quad"}


def read_with_meshio(module: str, file: Any) -> Any:
    """Call one reader directly, as `meshio.read` would end the program on a bad file."""
    reader = import_module(f"meshio.{module}").read
    try:
        with redirect_stderr(io.StringIO()) as said:
            mesh = reader(file)
    except MemoryError:
        raise
    except Exception as error:  # Its readers raise anything, and often with no text.
        raise ValueError(f"meshio says: {error!r}") from None
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", said.getvalue()):
        raise InputError(
            f"it has cells of VTK type {skipped[1]}, which is not supported. "
            "ParaView's filter Tetrahedralize converts them."
        )
    return mesh


def points_of(mesh: Any) -> Floats:
    points = np.asarray(mesh.points, dtype=np.float64)
    if points.ndim != 2:
        raise ValueError("it has no nodes")
    return np.pad(points[:, :3], [(0, 0), (0, max(3 - points.shape[1], 0))])


def block_of(cells: Any, points: Floats, remarks: Remarks) -> Block:
    nodes = np.asarray(cells.data)
    family = cells.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if family == "polygon":
        family = _POLYGONS.get(nodes.shape[1], family)
    if family not in _KINDS:
        raise InputError(f"it has {cells.type} cells, which are not supported.")
    if family == "pixel":
        nodes = nodes[:, [0, 1, 3, 2]]
    elif cells.type == "triangle7":
        nodes = nodes[:, :6]
    elif cells.type == "VTK_LAGRANGE_HEXAHEDRON" and nodes.shape[1] == 27:
        nodes = _vertical_edges_in_order(nodes, points)
    return Elements(_KINDS[family], nodes.astype(np.int64), np.arange(len(nodes))).to_block(
        points, remarks
    )


def _vertical_edges_in_order(nodes: Any, points: Floats) -> Any:
    """VTK swapped the last two edges of this cell in version 9, so see where their nodes are."""
    middles = points[nodes[:, [2, 6]]].mean(axis=1, keepdims=True)
    as_is, swapped = np.linalg.norm(points[nodes[:, 18:20]] - middles, axis=2).sum(axis=0)
    return nodes if as_is <= swapped else nodes[:, [*range(18), 19, 18, *range(20, 27)]]
