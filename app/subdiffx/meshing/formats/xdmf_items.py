"""The arrays and element types of XDMF."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from subdiffx.meshing.formats.elements import Elements
from subdiffx.runtime.arrays import Indices
from subdiffx.runtime.errors import InputError

# Name: number in a mixed topology, Basix cell, and node count.
_TYPES = {
    "polyvertex": (1, "point", 1),
    "polyline": (2, "interval", 2),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quadrilateral", 4),
    "tetrahedron": (6, "tetrahedron", 4),
    "pyramid": (7, "pyramid", 5),
    "wedge": (8, "prism", 6),
    "hexahedron": (9, "hexahedron", 8),
    "edge_3": (34, "interval", 3),
    "quadrilateral_9": (35, "quadrilateral", 9),
    "triangle_6": (36, "triangle", 6),
    "quadrilateral_8": (37, "quadrilateral", 8),
    "tetrahedron_10": (38, "tetrahedron", 10),
    "pyramid_13": (39, "pyramid", 13),
    "wedge_15": (40, "prism", 15),
    "wedge_18": (41, "prism", 18),
    "hexahedron_20": (48, "hexahedron", 20),
    "hexahedron_27": (50, "hexahedron", 27),
}
_SHORT_NAMES = {
    "edge": "polyline",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
}


def read_topology(topology: Element, root: Element, path: Path) -> list[Elements]:
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    stem, _, count = name.partition("_")
    stem = _SHORT_NAMES.get(stem, stem)
    if stem != "mixed" and stem not in _TYPES:
        raise InputError(f"its topology type {name!r} is not supported.")
    data = read_item(topology.findall("DataItem")[0], root, path).astype(np.int64)
    if name == "mixed":
        return _unmix(data.ravel())
    _, kind, size = _TYPES[stem]
    size = int(count or topology.get("NodesPerElement") or size)
    if name == "polyline" and size != 2:
        raise InputError(f"its {name} elements have {size} nodes, which is not supported.")
    nodes = data.reshape(-1, size) - int(topology.get("BaseOffset", 0))
    return [Elements(kind, nodes, np.arange(len(nodes)))]


def _unmix(data: Indices) -> list[Elements]:
    """Sort a stream of (type, nodes) by type. Points and lines also state their node count."""
    types = {number: (kind, size) for number, kind, size in _TYPES.values()}
    found: dict[int, list[tuple[int, int]]] = {}
    stream, position, row = data.tolist(), 0, 0
    while position < len(stream):
        number = stream[position]
        if number not in types or (number <= 2 and stream[position + 1] != number):
            raise InputError(f"its mixed topology has an unsupported element, of type {number}.")
        position += 2 if number <= 2 else 1
        found.setdefault(number, []).append((position, row))
        position, row = position + types[number][1], row + 1
    parts = []
    for number, entries in found.items():
        (kind, size), (starts, rows) = types[number], np.transpose(entries)
        parts.append(Elements(kind, data[starts[:, None] + np.arange(size)], rows))
    return parts


def read_item(item: Element, root: Element, path: Path) -> NDArray[Any]:
    """The array of a DataItem, which is in the XML, in HDF5 or in a raw binary file."""
    if target := item.get("Reference"):
        target = (item.text or "") if target == "XML" else target
        item = root.findall("." + target.strip().removeprefix("/Xdmf"))[0]
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    shape = [int(size) for size in item.get("Dimensions", "-1").split()]
    if storage == "XML":
        return np.array(text.split(), dtype=np.float64).reshape(shape)
    name, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
    # Some writers record the path that they were given, which breaks once the files are moved.
    candidates = [path.parent / Path(name).name, path.parent / name]
    file = next(filter(Path.is_file, candidates[:: 1 if Path(name).is_absolute() else -1]), None)
    if file is None:
        raise InputError(f"its data file {name} is missing.")
    if storage != "HDF":
        letter = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
        order = ">" if item.get("Endian") == "Big" else "<"
        dtype = np.dtype(order + letter + item.get("Precision", "4"))
        return np.fromfile(file, dtype, offset=int(item.get("Seek", 0))).reshape(shape)
    import h5py

    try:
        with h5py.File(file, "r") as store:
            return np.asarray(store[dataset])
    except (OSError, KeyError) as error:
        raise InputError(f"its data file {name} is damaged or in use ({error}).") from None
