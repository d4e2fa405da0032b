"""solution.xdmf: an index of self-contained grids, each pointing to finished HDF5 files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from subdiffx.results import files
from subdiffx.results.files import SERIAL
from subdiffx.results.hdf5 import Dataset, write_hdf5
from subdiffx.results.subcells import right_handed, subdivide
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import on_root, together, warn

_TOPOLOGIES = {
    (1, 2): "Polyline",
    (2, 3): "Triangle",
    (2, 4): "Quadrilateral",
    (3, 4): "Tetrahedron",
    (3, 8): "Hexahedron",
}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_INDEX = """\
<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
{grids}</Grid>
{legend}</Domain>
</Xdmf>
"""


@dataclass(frozen=True)
class _Snapshot:
    number: int
    time: float
    xml: str
    sources: frozenset[str]
    """The HDF5 files that it needs, relative to the index."""

    @classmethod
    def of(cls, grid: Element) -> "_Snapshot":
        (time,) = grid.iter("Time")
        sources = frozenset(str(item.text).split(":")[0].strip() for item in grid.iter("DataItem"))
        number = max(int(Path(source).stem.split("-")[-1]) for source in sources)
        return cls(number, float(time.attrib["Value"]), _xml(grid), sources)


class SnapshotWriter:
    """Writes snapshots of a scalar Lagrange function into the output `folder`.

    Snapshots already there are kept up to the time `keep_until`, and otherwise dropped.
    """

    def __init__(
        self,
        folder: Path,
        space: Any,
        regions: dict[str, Indices],
        *,
        keep_until: float | None = None,
    ) -> None:
        self._folder = folder
        self._index = folder / "solution.xdmf"
        self._space = space
        self._comm = space.mesh.comm
        self._tags, self._legend = _region_tags(space.mesh, regions)
        self._mesh: list[Element] = []
        self._snapshots: list[_Snapshot] = []
        if keep_until is not None:
            self._snapshots = on_root(self._comm, lambda: self._read_index(keep_until))
        on_root(self._comm, self._drop_the_rest)
        self._next_number = 1 + max((kept.number for kept in self._snapshots), default=-1)

    @property
    def times(self) -> list[float]:
        """The times of the snapshots in the index, kept ones included."""
        return [snapshot.time for snapshot in self._snapshots]

    def write(self, t: float, owned_values: Floats) -> None:
        """Add a snapshot, given the values at the nodes that this rank owns."""
        number = self._next_number
        values = np.asarray(owned_values, dtype=np.float64)
        # A resumed run numbers its nodes anew, so it writes a mesh of its own.
        self._mesh = self._mesh or self._write_mesh(f"snapshots/mesh-{number:06d}.h5")
        source = f"snapshots/u-{number:06d}.h5"
        (u,) = write_hdf5(self._folder / source, self._comm, {"u": values})
        if u.shape != (self._space.dofmap.index_map.size_global,):
            raise ValueError("a snapshot takes one value per owned node, without the ghosts")
        grid = Element("Grid", Name="solution", GridType="Uniform")
        grid.append(Element("Time", Value=repr(float(t))))
        grid.extend([*self._mesh[:2], _attribute(source, u, "Node"), *self._mesh[2:]])
        snapshots = [*self._snapshots, _Snapshot.of(grid)]
        with together(self._comm):
            if self._comm.rank == 0:
                self._write_index(snapshots)
        self._snapshots = snapshots
        self._next_number += 1

    def _write_mesh(self, source: str) -> list[Element]:
        """Write the mesh, and return its topology, geometry and region tags for the index."""
        subcells = subdivide(self._space)
        nodes = self._space.dofmap.index_map
        numbers = np.concatenate([np.arange(*nodes.local_range), nodes.ghosts])
        numbers = numbers.astype(np.int32 if nodes.size_global < 2**31 else np.int64)
        arrays = {
            "cells": numbers[right_handed(subcells)],
            "points": subcells.points[: nodes.size_local],
            "region": np.repeat(self._tags, subcells.per_cell),
        }
        cells, points, region = write_hdf5(self._folder / source, self._comm, arrays)
        count, corners = cells.shape
        topology = Element(
            "Topology",
            TopologyType=_TOPOLOGIES[subcells.dim, corners],
            NumberOfElements=str(count),
            NodesPerElement=str(corners),
        )
        topology.append(_data_item(source, cells))
        geometry = Element("Geometry", GeometryType="XYZ")
        geometry.append(_data_item(source, points))
        return [topology, geometry, _attribute(source, region, "Cell")]

    def _write_index(self, snapshots: list[_Snapshot]) -> None:
        grids = "".join(snapshot.xml for snapshot in snapshots)
        files.write_atomically(self._index, _INDEX.format(legend=self._legend, grids=grids))

    def _read_index(self, until: float) -> list[_Snapshot]:
        try:
            grids = ElementTree.parse(self._index).iterfind("Domain/Grid/Grid")
            wanted = [found for found in map(_Snapshot.of, grids) if found.time <= until]
        except FileNotFoundError:
            return []
        except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
            raise InputError(
                f"Cannot continue {self._index}: {error}. "
                "Move it away to resume without the earlier snapshots."
            ) from error
        kept = [s for s in wanted if all((self._folder / name).exists() for name in s.sources)]
        if len(kept) < len(wanted):
            lost = len(wanted) - len(kept)
            warn(self._comm, f"{self._index} loses {lost} snapshot(s) whose files are missing.")
        return kept

    def _drop_the_rest(self) -> None:
        """Shorten the index first, so that it never names a missing file."""
        needed = {self._folder / name for kept in self._snapshots for name in kept.sources}
        with files.writing(self._index):
            if self._snapshots:
                self._write_index(self._snapshots)
            else:
                self._index.unlink(missing_ok=True)
            for kind in ("u", "mesh"):
                for path in set(self._folder.glob(f"snapshots/{kind}-{SERIAL}.h5")) - needed:
                    path.unlink()


def _region_tags(mesh: Any, regions: dict[str, Indices]) -> tuple[Indices, str]:
    """A number for each owned cell, and the XML that says what the numbers mean.

    0 is no region, then come the regions in order, then each overlap that occurs.
    """
    tags = np.zeros(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    local: list[tuple[int, ...]] = [()]
    for region, cells in enumerate(regions.values()):
        before, which = np.unique(tags[cells], return_inverse=True)
        tags[cells] = len(local) + which
        local += [(*local[tag], region) for tag in before]
    used = [local[tag] for tag in np.unique(tags)]
    overlaps = {members for found in mesh.comm.allgather(used) for members in found if members[1:]}
    meanings = [(), *((region,) for region in range(len(regions))), *sorted(overlaps)]
    numbers = {members: number for number, members in enumerate(meanings)}
    names = [_NOT_XML.sub("\ufffd", name) for name in regions]
    legend = "".join(
        _xml(Element("Information", Name=f"region {number}", Value=names[region]))
        for members, number in numbers.items()
        for region in members
    )
    return np.array([numbers.get(members, 0) for members in local], dtype=np.int32)[tags], legend


def _attribute(source: str, dataset: Dataset, centre: str) -> Element:
    attribute = Element("Attribute", Name=dataset.name, AttributeType="Scalar", Center=centre)
    attribute.append(_data_item(source, dataset))
    return attribute


def _data_item(source: str, dataset: Dataset) -> Element:
    item = Element(
        "DataItem",
        Dimensions=" ".join(map(str, dataset.shape)),
        NumberType="Float" if dataset.dtype.kind == "f" else "Int",
        Precision=str(dataset.dtype.itemsize),
        Format="HDF",
    )
    item.text = f"{source}:/{dataset.name}"
    return item


def _xml(element: Element) -> str:
    ElementTree.indent(element)
    return ElementTree.tostring(element, encoding="unicode").rstrip() + "\n"
