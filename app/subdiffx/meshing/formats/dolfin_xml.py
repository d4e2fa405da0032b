"""Legacy DOLFIN's XML meshes, with markers inside or in files beside them.

meshio reads neither intervals, gzip nor facet markers, so the elements come from ElementTree.
"""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from subdiffx.meshing.cells import number_sets, reference
from subdiffx.meshing.formats.elements import Labelled, group_by_attributes
from subdiffx.meshing.source import Block, Remarks, Source
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError

_SUFFIX = re.compile(r"\.xml(\.gz)?$", re.I)
_SIMPLICES = ("point", "interval", "triangle", "tetrahedron")
_MARKERS = ("mesh_function", "meshfunction", "mesh_value_collection")
_UNMARKED = 2**31 - 1  # Or more: DOLFIN leaves the largest value of the type.


def read_dolfin_xml(path: Path, remarks: Remarks) -> Source:
    mesh = next(_parse(path).iter("mesh"), None)
    if mesh is None:
        raise InputError("it is not a DOLFIN mesh. If it holds markers, name the mesh's own file.")
    kind = mesh.attrib["celltype"]
    if kind not in _SIMPLICES[1:]:
        raise InputError(f"its {kind} cells are not supported in this format. Save it as XDMF.")
    dim = reference(kind).dim
    points = _by_index(_table(mesh.findall("vertices/vertex"), "index x y z"))
    keys = "index " + " ".join(f"v{vertex}" for vertex in range(dim + 1))
    # DOLFIN sorts the vertices of each cell, and numbers the facets from that.
    cells = np.sort(_by_index(_table(mesh.findall(f"cells/{kind}"), keys)).astype(np.int64), axis=1)
    if len(cells) and not 0 <= cells.min() <= cells.max() < len(points):
        raise InputError("its elements refer to nodes that it does not hold.")
    markers = [("domains", marker) for marker in mesh.iterfind("domains/mesh_value_collection")]
    for name, file, marker in _marker_files(path, remarks):
        if int(marker.attrib["dim"]) >= dim - 1:
            remarks.notes.append(f"more groups were read from {file.name}.")
            markers.append((name, marker))

    parts, regions = [Labelled(Block(kind, cells), {})], np.zeros(len(cells))
    for name, marker in sorted(markers, key=lambda pair: -int(pair[1].attrib["dim"])):
        if (marked := int(marker.attrib["dim"])) < dim - 1:
            continue
        try:
            rows, values = _marked(marker, cells, regions, name, remarks)
        except IndexError:
            remarks.warnings.append(f"the markers {name!r} do not fit it, so they were not read.")
            continue
        if marked == dim:
            regions[rows] = regions[rows] * 1009 + values
        kept = values < _UNMARKED
        vertices = (cells if marked == dim else _facets(cells))[rows[kept]]
        parts.append(Labelled(Block(_SIMPLICES[marked], vertices), {name: values[kept]}))
    return group_by_attributes(points, parts)


def _parse(path: Path) -> Element:
    content = path.read_bytes()
    return ElementTree.fromstring(
        gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    )


def _table(elements: list[Element], keys: str) -> Floats:
    names = keys.split()
    rows = [[element.get(name, "0") for name in names] for element in elements]
    return np.array(rows, dtype=np.float64).reshape(-1, len(names))


def _by_index(table: Floats) -> Floats:
    order = np.argsort(table[:, 0])
    if not np.array_equal(table[order, 0], np.arange(len(table))):
        raise ValueError("its indices have gaps")
    return table[order, 1:]


def _marker_files(path: Path, remarks: Remarks) -> Iterator[tuple[str, Path, Element]]:
    """The markers in NAME_*.xml, but not those of another mesh whose name starts with NAME."""
    prefix = _SUFFIX.sub("", path.name) + "_"
    files = [
        f for f in path.parent.iterdir() if f.name.startswith(prefix) and _SUFFIX.search(f.name)
    ]
    other_meshes: tuple[str, ...] = ()
    for stem, file in sorted({_SUFFIX.sub("", f.name): f for f in sorted(files)}.items()):
        if stem.startswith(other_meshes):
            continue
        try:
            content = _parse(file)[0]
        except (SyntaxError, OSError, EOFError, IndexError) as error:
            remarks.warnings.append(f"{file.name} could not be read for groups ({error}).")
            continue
        if content.tag == "mesh":
            other_meshes += (stem + "_",)
        elif content.tag in _MARKERS:
            marker = content.find("mesh_value_collection")
            marker = content if marker is None else marker
            if marker.get("type") not in ("double", "float", "bool"):
                yield stem.removeprefix(prefix), file, marker


def _facets(cells: Indices) -> Indices:
    """The facets of each cell in turn, in DOLFIN's order, which is that of Basix."""
    facets = reference(_SIMPLICES[cells.shape[1] - 1]).facets
    return cells[:, facets].reshape(-1, facets.shape[1])


def _marked(
    marker: Element, cells: Indices, regions: Floats, name: str, remarks: Remarks
) -> tuple[Indices, Floats]:
    """The rows of the cells or of their facets that are marked, and the values."""
    per_cell = cells.shape[1]
    of_cells = int(marker.attrib["dim"]) == per_cell - 1
    if marker.tag == "mesh_value_collection":
        owners, local, values = _table(marker.findall("value"), "cell_index local_entity value").T
        if len(owners) and (owners.max() >= len(cells) or local.max() >= per_cell):
            raise IndexError
        return (owners if of_cells else owners * per_cell + local).astype(np.int64), values
    values = _by_index(_table(marker.findall("entity"), "index value"))[:, 0]
    rows = (
        np.arange(len(cells)) if of_cells else _number_facets(cells, regions, values, name, remarks)
    )
    if len(rows) != len(values):
        raise IndexError
    return rows, values


def _number_facets(
    cells: Indices, regions: Floats, values: Floats, name: str, remarks: Remarks
) -> Indices:
    """The facets in the order that the values were written in, which the file does not tell.

    DOLFIN once numbered them as its cells met them, and later by their vertices. The right order
    puts the markers on the boundary and between regions, and the wrong one scatters them.
    """
    facets = _facets(cells)
    labels, firsts = number_sets(facets)
    by_vertices = firsts[np.lexsort(facets[firsts].T[::-1])]
    if cells.shape[1] == 2 or len(values) != len(firsts):
        return by_vertices
    side = np.repeat(regions, cells.shape[1])
    differs = np.bincount(labels, side != side[firsts[labels]]) > 0
    is_plain = ((np.bincount(labels) == 2) & ~differs)[labels]

    def strays(order: Indices) -> int:
        counts = np.unique(values[is_plain[order]], return_counts=True)[1]
        return int(counts.sum() - counts.max(initial=0))

    best, other = sorted([by_vertices, np.sort(firsts)], key=strays)
    agree = np.array_equal(values[np.argsort(best)], values[np.argsort(other)])
    if not agree and 2 * strays(best) >= strays(other):
        remarks.warnings.append(
            f"the facet numbers in {name!r} depend on the version of DOLFIN that wrote them, and "
            "it is unclear which did. Check these boundaries, or select them with where."
        )
    return best
