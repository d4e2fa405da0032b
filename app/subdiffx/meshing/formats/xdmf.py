"""Reading XDMF meshes and their tags, as meshio, DOLFINx and legacy DOLFIN write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from subdiffx.meshing.cells import number_sets, reference
from subdiffx.meshing.formats.elements import Elements, Labelled, group_by_attributes
from subdiffx.meshing.formats.welding import match_points, weld
from subdiffx.meshing.formats.xdmf_items import read_item, read_topology
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError

# Words that tell the file of the facets from that of the cells.
_FACET_WORDS = "facets? boundary boundaries surfaces? lines? edges? faces? mf mt ft"
_CELL_WORDS = "mesh cells? (sub)?domains? volumes? regions? triangles? tetra tags? markers? xdmf"


@dataclass(frozen=True, eq=False)
class _Grid:
    name: str
    points: Floats
    parts: list[Labelled]
    collection: Element | None
    """The outermost spatial collection that it is a piece of."""

    @property
    def dim(self) -> int:
        return max((reference(part.block.kind).dim for part in self.parts), default=0)


def read_xdmf(path: Path, remarks: Remarks) -> Source:
    """Read the first grid or collection as the mesh, and tags from the rest and a facet file."""
    root = ElementTree.parse(path).getroot()
    if root.tag != "Xdmf" or root.find(".//Geometry") is None:
        raise InputError("it is not an XDMF mesh: it has no Geometry.")
    grids = list(_grids(root, path, None, remarks))
    first = max(grids, key=lambda grid: grid.dim)
    is_piece = [g for g in grids if g.collection is first.collection and g.dim == first.dim]
    pieces = [first] if first.collection is None else is_piece
    points, parts = _join(pieces, remarks)
    for grid in grids:
        if grid in pieces:
            continue
        if (found := _on_mesh(grid, points, parts)) is not None:
            parts += found
        elif grid.dim == first.dim and _overlap(grid.points, points):
            remarks.notes.append(
                f"it holds several meshes, and {first.name!r}, the first, is used."
            )
        else:
            remarks.warnings.append(
                f"its grid {grid.name!r} is not on the mesh {first.name!r}, so it was not read. "
                "Pieces of one mesh belong in a spatial collection."
            )
    names = _field_names(root)
    for sibling in _facet_files(path):
        try:
            other = ElementTree.parse(sibling).getroot()
            extra = list(_grids(other, sibling, points, remarks))
        except (InputError, ElementTree.ParseError, ValueError, LookupError) as error:
            remarks.warnings.append(f"{sibling.name} could not be read for groups ({error}).")
            continue
        if not any(reference(p.block.kind).dim < first.dim for grid in extra for p in grid.parts):
            continue
        placed = [_on_mesh(grid, points, parts) for grid in extra]
        if None in placed:
            remarks.warnings.append(f"{sibling.name} has other points, so it was not read.")
            continue
        remarks.notes.append(f"more groups were read from {sibling.name}.")
        parts += [part for found in placed for part in found or []]
        names |= _field_names(other)
        break
    return group_by_attributes(points, parts, names)


def _facet_files(path: Path) -> list[Path]:
    """The files whose name is this one's, but with a word for facets. The closest come first."""

    def words(file: Path) -> list[str]:
        return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", file.stem).lower())

    def without(found: list[str], patterns: str) -> list[str]:
        return [word for word in found if not re.fullmatch(patterns.replace(" ", "|"), word)]

    own, ranked = words(path), []
    for file in path.parent.iterdir():
        if file.suffix.lower() in (".xdmf", ".xmf") and file != path:
            rest = without(words(file), _FACET_WORDS)
            roles = f"{_FACET_WORDS} {_CELL_WORDS}"
            if rest != words(file) and without(rest, roles) == without(own, roles):
                ranked.append((rest != own, "facet" not in file.stem, file))
    return [file for *_, file in sorted(ranked)]


def _join(pieces: list[_Grid], remarks: Remarks) -> tuple[Floats, list[Labelled]]:
    """One mesh from pieces with their own points. Each piece's name becomes a group."""
    if all(np.array_equal(piece.points, pieces[0].points) for piece in pieces[1:]):
        return pieces[0].points, [part for piece in pieces for part in piece.parts]
    remarks.notes.append(f"its {len(pieces)} grids were joined where their points coincide.")
    points, numbers = weld([piece.points for piece in pieces])
    return points, [
        replace(p, block=replace(p.block, vertices=rows[p.block.vertices], groups=(piece.name,)))
        for piece, rows in zip(pieces, numbers, strict=True)
        for p in piece.parts
    ]


def _on_mesh(grid: _Grid, points: Floats, mesh: list[Labelled]) -> list[Labelled] | None:
    """The elements of a grid, on the mesh's points. None if they are not part of the mesh."""
    if np.array_equal(grid.points, points):
        return grid.parts
    rows = match_points(grid.points, points)
    parts = [
        replace(p, block=replace(p.block, vertices=rows[p.block.vertices])) for p in grid.parts
    ]
    dim = max(reference(part.block.kind).dim for part in mesh)
    for block in (part.block for part in parts):
        if (block.vertices < 0).any():
            return None
        if reference(block.kind).dim == dim:
            cells = [part.block.vertices for part in mesh if part.block.kind == block.kind]
            _, firsts = number_sets(np.concatenate([*cells, block.vertices]))
            if (firsts >= sum(map(len, cells))).any():
                return None
    return parts


def _overlap(one: Floats, other: Floats) -> bool:
    """Whether the bounding boxes share more than a side."""
    shared = np.minimum(one.max(0), other.max(0)) - np.maximum(one.min(0), other.min(0))
    return bool((shared >= 1e-6 * np.ptp(one, axis=0)).all())


def _uniform_grids(
    parent: Element, collection: Element | None = None
) -> Iterator[tuple[Element, Element | None]]:
    """Each grid that holds no others, with its collection. Of a time series, only the first."""
    children = parent.findall("Grid") or parent.findall("Domain")
    if parent.get("CollectionType") == "Temporal":
        children = children[:1]
    elif parent.tag == "Grid" and not children:
        yield parent, collection
    elif parent.tag == "Grid" and collection is None:
        collection = parent
    for child in children:
        yield from _uniform_grids(child, collection)


def _grids(root: Element, path: Path, default: Floats | None, remarks: Remarks) -> Iterator[_Grid]:
    known: dict[Element, Floats] = {}
    for number, (grid, collection) in enumerate(_uniform_grids(root), 1):
        geometry, topology = (_child(grid, tag, root) for tag in ("Geometry", "Topology"))
        if geometry is not None and geometry not in known:
            known[geometry] = _points(geometry, root, path)
        points = default if geometry is None else known[geometry]
        if topology is None or points is None:
            continue
        elements = read_topology(topology, root, path)
        tags = _cell_data(grid, elements, root, path)
        parts = [
            Labelled(e.to_block(points, remarks), {k: v[e.rows] for k, v in tags.items()})
            for e in elements
        ]
        yield _Grid(grid.get("Name", f"grid{number}"), points, parts, collection)


def _child(grid: Element, tag: str, root: Element) -> Element | None:
    """A grid's own Geometry or Topology, or that of the grid that it names, or the first."""
    own = grid.find(tag)
    if own is not None and own.find("DataItem") is not None:
        return own
    pointers = [child.get("xpointer", "") for child in grid if child.tag.endswith("include")]
    pointers += [] if own is None else [f"{own.get('Reference')} {own.text}"]
    named = re.findall(r"""@Name=["'](.*?)["']""", " ".join(p for p in pointers if tag in p))
    holders = [g for g in root.iter("Grid") if named and g.get("Name") == named[-1]]
    found = [holder.find(f".//{tag}[DataItem]") for holder in [*holders, root]]
    return next((element for element in found if element is not None), None)


def _points(geometry: Element, root: Element, path: Path) -> Floats:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    items = [read_item(item, root, path) for item in geometry.findall("DataItem")]
    if layout in ("X", "XY", "XYZ"):
        points = items[0].reshape(-1, len(layout))
    elif layout in ("X_Y", "X_Y_Z"):
        points = np.column_stack(items)
    else:
        raise InputError(f"its geometry type {layout} is not supported.")
    return np.pad(points.astype(np.float64), [(0, 0), (0, 3 - points.shape[1])])


def _cell_data(
    grid: Element, elements: list[Elements], root: Element, path: Path
) -> dict[str, Floats]:
    tags = {}
    for attribute in grid.iterfind("Attribute[@Center='Cell']"):
        values = read_item(attribute.findall("DataItem")[0], root, path).ravel()
        if len(values) == sum(len(part.rows) for part in elements):
            tags[attribute.get("Name", "")] = values
    return tags


def _field_names(root: Element) -> dict[tuple[int, int], str]:
    """The names of Gmsh's groups by (dimension, number), where meshio has kept them."""
    names = {}
    for information in root.iter("Information"):
        if (information.text or "").lstrip().startswith("<main"):
            for entry in ElementTree.fromstring(information.text or "").iter("map"):
                names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
    return names
