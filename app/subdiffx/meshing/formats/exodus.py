"""Exodus II, as Cubit writes it: blocks are regions, and side and node sets are boundaries.

meshio drops the side sets and the blocks' names, so the arrays are taken from netCDF4.
"""

import mmap
from pathlib import Path
from typing import Any

import numpy as np

from subdiffx.meshing.cells import reference
from subdiffx.meshing.formats.elements import Elements, runs, sides
from subdiffx.meshing.source import Block, Remarks, Source
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError

_KINDS = {
    ("SPH", "CIR"): "point",
    ("BAR", "BEA", "TRU", "EDG", "ROD"): "interval",
    ("TRI",): "triangle",
    ("QUA", "SHE"): "quadrilateral",
    ("TET",): "tetrahedron",
    ("PYR",): "pyramid",
    ("WED",): "prism",
    ("HEX",): "hexahedron",
}
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "pyramid": "014 124 234 304 0321",
    "prism": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
_HEXAHEDRON_AS_VTK = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20]
# Node counts that add only bubbles to a smaller element, and the count of that.
_WITHOUT_BUBBLES = {
    "triangle": {4: 3, 7: 6},
    "quadrilateral": {5: 4},
    "tetrahedron": {5: 4, 8: 4, 11: 10, 14: 10, 15: 10},
    "hexahedron": {9: 8},
}


def read_exodus(path: Path, remarks: Remarks) -> Source:
    import netCDF4

    # On disk, a classic file that was cut short reads as zeros. In memory it fails.
    with path.open("rb") as stream:
        memory = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        with netCDF4.Dataset("mesh", memory=memory) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            return _read(file.variables, remarks)
    except (OSError, RuntimeError) as error:
        raise ValueError(error) from None


def _read(arrays: dict[str, Any], remarks: Remarks) -> Source:
    axes = [arrays[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in arrays]
    coordinates = np.transpose(axes or arrays["coord"][:]).astype(np.float64)
    gdim = coordinates.shape[1]
    source = Source(np.pad(coordinates, [(0, 0), (0, 3 - gdim)]), [])
    blocks = []
    for number, name, nodes in _members(arrays, "eb", "connect"):
        block = _block(nodes.elem_type.upper(), nodes[:] - 1, source.points, remarks)
        label = nodes.elem_type.upper()
        is_shell = "SHELL" in label or (block.kind == "triangle" and gdim == 3)
        blocks.append((block, 2 if is_shell and block.kind != "interval" else 0))
        source.blocks.append(Block(block.kind, block.vertices, (name,), block.curved))
        _name(source, reference(block.kind).dim, number, name)
    dim = max(reference(block.kind).dim for block, _ in blocks)
    for number, name, nodes in _members(arrays, "ns", "node_ns"):
        source.node_sets[name] = nodes[:] - 1
        _name(source, dim - 1, number, name)
    starts = np.cumsum([0, *(len(block.vertices) for block, _ in blocks)])
    for number, name, members in _members(arrays, "ss", "elem_ss"):
        elements, local = members[:] - 1, arrays[members.name.replace("elem", "side")][:] - 1
        for index, rows in runs(np.searchsorted(starts, elements, side="right") - 1):
            # The first two sides of a shell are its two faces.
            block, skipped = blocks[index]
            for side, some in runs(local[rows] - skipped):
                if side >= 0:
                    vertices = _SIDES[block.kind].split()[side]
                    own = elements[rows[some]] - starts[index]
                    source.blocks.append(sides(block, own, vertices, name))
        source.numbers.get(dim - 1, {}).pop(number, None)
        _name(source, dim - 1, number, name)
    return source


def _members(arrays: dict[str, Any], family: str, stem: str) -> list[tuple[str, str, Any]]:
    """The number, the name (or the number again) and the array of each block or set."""
    numbers = arrays[f"{family}_prop1"][:].tolist() if f"{family}_prop1" in arrays else []
    names = arrays[f"{family}_names"][:] if f"{family}_names" in arrays else []
    found, index = [], 0
    while f"{stem}{index + 1}" in arrays or index < len(numbers):
        number = str(numbers[index] if index < len(numbers) else index + 1)
        name = names[index].tobytes().partition(b"\0")[0] if index < len(names) else b""
        index += 1
        if f"{stem}{index}" in arrays:
            found.append(
                (number, name.decode(errors="replace").strip() or number, arrays[f"{stem}{index}"])
            )
    return found


def _name(source: Source, dim: int, number: str, name: str) -> None:
    if name != number:
        source.numbers.setdefault(dim, {})[number] = name


def _block(label: str, nodes: Indices, points: Floats, remarks: Remarks) -> Block:
    kind = next((kind for stems, kind in _KINDS.items() if label.startswith(stems)), None)
    if kind is None:
        raise InputError(f"it has {label} elements, which are not supported.")
    count = nodes.shape[1]
    if label.startswith("SHE") and count < 4:
        kind = "interval" if count == 2 else "triangle"
    nodes = nodes[:, : _WITHOUT_BUBBLES.get(kind, {}).get(count, count)].astype(np.int64)
    if kind == "hexahedron" and count in (20, 27):
        nodes = nodes[:, _HEXAHEDRON_AS_VTK[:count]]
    return Elements(kind, nodes, np.arange(len(nodes))).to_block(points, remarks)
