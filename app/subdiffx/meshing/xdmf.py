"""Reading XDMF meshes and their tags, as meshio and DOLFINx write them."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from subdiffx.meshing.cells import reference
from subdiffx.meshing.source import Block, Remarks, Source
from subdiffx.meshing.xdmf_items import Elements, read_item, read_topology
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError

_FACET_FILES = ("{}_facets", "{}_facet", "{}_boundaries", "facet_{}")
_NOT_GROUPS = ("gmsh:geometrical", "gmsh:dim_tags", "gmsh:bounding_entities")
_MOST_GROUPS = 1000


def read_xdmf(path: Path, remarks: Remarks) -> Source:
    """Read the first grid as the mesh, and tags from it, the other grids and a facet file."""
    try:
        return _read(path, remarks)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"it is truncated, or is not an XDMF mesh ({error}).") from None


def _read(path: Path, remarks: Remarks) -> Source:
    root = ElementTree.parse(path).getroot()
    points = _points(root, path)
    grids = list(_grids(root, path))
    names = _field_names(root)
    siblings = [path.with_stem(pattern.format(path.stem)) for pattern in _FACET_FILES]
    if sibling := next(filter(Path.is_file, siblings), None):
        other = ElementTree.parse(sibling).getroot()
        if other.find(".//Geometry") is None or np.array_equal(_points(other, sibling), points):
            remarks.notes.append(f"more groups were read from {sibling.name}.")
            grids += _grids(other, sibling)
            names |= _field_names(other)
        else:
            remarks.warnings.append(f"{sibling.name} has other points, so it was not read.")

    source = Source(points, [])
    for dim in range(4):
        here = [(e, tags) for parts, tags in grids for e in parts if reference(e.kind).dim == dim]
        attributes = _tag_attributes(here)
        for elements, tags in here:
            block = elements.to_block(points, remarks)
            source.blocks.append(block)
            for attribute in [name for name in tags if name in attributes]:
                prefix = f"{attribute}:" if len(attributes) > 1 else ""
                values = tags[attribute][elements.rows].astype(np.int64)
                for value, rows in _runs(values):
                    number = f"{prefix}{value}"
                    name = names.get((dim, value), number)
                    if name != number:
                        source.numbers.setdefault(dim, {})[number] = name
                    elif prefix and _is_unambiguous(value, here, attributes):
                        source.numbers.setdefault(dim, {})[str(value)] = name
                    curved = None if block.curved is None else block.curved[rows]
                    source.blocks.append(Block(block.kind, block.vertices[rows], (name,), curved))
    return source


def _points(root: Element, path: Path) -> Floats:
    geometry = root.find(".//Geometry")
    if root.tag != "Xdmf" or geometry is None:
        raise InputError("it is not an XDMF mesh: it has no Geometry.")
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    items = [read_item(item, root, path) for item in geometry.findall("DataItem")]
    if layout in ("X", "XY", "XYZ"):
        points = items[0].reshape(-1, len(layout))
    elif layout in ("X_Y", "X_Y_Z"):
        points = np.column_stack(items)
    else:
        raise InputError(f"its geometry type {layout} is not supported.")
    return np.pad(points.astype(np.float64), [(0, 0), (0, 3 - points.shape[1])])


def _grids(root: Element, path: Path) -> Iterator[tuple[list[Elements], dict[str, Floats]]]:
    """The elements and cell data of each grid. Of a time series, only the first step counts."""
    later = {
        step
        for series in root.iterfind(".//Grid[@CollectionType='Temporal']")
        for step in series.findall("Grid")[1:]
    }
    parts: list[Elements] = []
    first_parts = None
    for grid in root.iter("Grid"):
        topology = grid.find("Topology")
        if grid in later or (topology is None and first_parts is None):
            continue
        # A grid without a topology includes that of the mesh.
        parts = read_topology(topology, root, path) if topology is not None else first_parts or []
        first_parts = first_parts or parts
        tags = {}
        for attribute in grid.iterfind("Attribute[@Center='Cell']"):
            values = read_item(attribute.findall("DataItem")[0], root, path).ravel()
            if len(values) == sum(len(part.rows) for part in parts):
                tags[attribute.get("Name", "")] = values
        yield parts, tags


def _tag_attributes(grids: list[tuple[Elements, dict[str, Floats]]]) -> set[str]:
    """The cell data that hold a modest number of whole numbers."""
    found, unfit = set(), set(_NOT_GROUPS)
    for elements, tags in grids:
        for name, values in tags.items():
            distinct = np.unique(values[elements.rows])
            found.add(name)
            if len(distinct) > _MOST_GROUPS or not np.all(distinct == np.round(distinct)):
                unfit.add(name)
    found -= unfit
    return {"gmsh:physical"} if "gmsh:physical" in found else found


def _is_unambiguous(
    value: int, grids: list[tuple[Elements, dict[str, Floats]]], attributes: set[str]
) -> bool:
    holders = {name for e, tags in grids for name in tags if value in tags[name][e.rows]}
    return len(holders & attributes) == 1


def _runs(values: Indices) -> Iterator[tuple[int, Indices]]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts)[1:], strict=True)


def _field_names(root: Element) -> dict[tuple[int, int], str]:
    """The names of Gmsh's groups by (dimension, number), where meshio has kept them."""
    names = {}
    for information in root.iter("Information"):
        if (information.text or "").lstrip().startswith("<main"):
            for entry in ElementTree.fromstring(information.text or "").iter("map"):
                names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
    return names
