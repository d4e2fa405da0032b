"""solution.xdmf: an index of self-contained grids, each pointing to finished HDF5 files."""

import re
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from subdiffx.results import files
from subdiffx.results.hdf5 import Dataset, write_hdf5
from subdiffx.results.snapshot_files import (
    Snapshot,
    find_snapshots,
    name_of,
    numbers_of,
    read_datasets,
)
from subdiffx.results.subcells import right_handed, subdivide
from subdiffx.runtime.arrays import Floats, Indices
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
        self._mesh: tuple[int, list[Element]] | None = None
        self._grids, self._next_number = on_root(self._comm, lambda: self._take_over(keep_until))

    @property
    def times(self) -> list[float]:
        """The times of the snapshots in the index, kept ones included."""
        return [snapshot.time for snapshot in self._grids]

    def write(self, t: float, owned_values: Floats) -> None:
        """Add a snapshot, given the values at the nodes that this rank owns."""
        number = self._next_number
        # A resumed run numbers its nodes anew, so it writes a mesh of its own.
        mesh_number, mesh = self._mesh = self._mesh or (number, self._write_mesh(number))
        snapshot = Snapshot(float(t), number, mesh_number)
        count = 1 if self._comm.rank == 0 else 0
        arrays = {
            "u": np.asarray(owned_values, dtype=np.float64),
            "t": np.full(count, snapshot.time),
            "mesh": np.full(count, mesh_number, dtype=np.int64),
        }
        u, *_ = write_hdf5(self._folder / name_of("u", number), self._comm, arrays)
        if u.shape != (self._space.dofmap.index_map.size_global,):
            raise ValueError("a snapshot takes one value per owned node, without the ghosts")
        grids = self._grids | {snapshot: _grid(snapshot, u, mesh)}
        with together(self._comm):
            if self._comm.rank == 0:
                self._write_index(grids)
        self._grids = grids
        self._next_number += 1

    def _write_mesh(self, number: int) -> list[Element]:
        subcells = subdivide(self._space)
        nodes = self._space.dofmap.index_map
        numbers = np.concatenate([np.arange(*nodes.local_range), nodes.ghosts])
        numbers = numbers.astype(np.int32 if nodes.size_global < 2**31 else np.int64)
        arrays = {
            "cells": numbers[right_handed(subcells)],
            "points": subcells.points[: nodes.size_local],
            "region": np.repeat(self._tags, subcells.per_cell),
        }
        source = name_of("mesh", number)
        return self._describe_mesh(source, *write_hdf5(self._folder / source, self._comm, arrays))

    def _describe_mesh(self, source: str, *datasets: Dataset) -> list[Element]:
        """The topology, geometry and region tags of a mesh file, for the index."""
        cells, points, region = datasets
        count, corners = cells.shape
        topology = Element(
            "Topology",
            TopologyType=_TOPOLOGIES[self._space.mesh.topology.dim, corners],
            NumberOfElements=str(count),
            NodesPerElement=str(corners),
        )
        topology.append(_data_item(source, cells))
        geometry = Element("Geometry", GeometryType="XYZ")
        geometry.append(_data_item(source, points))
        return [topology, geometry, _attribute(source, region, "Cell")]

    def _write_index(self, grids: dict[Snapshot, str]) -> None:
        text = _INDEX.format(legend=self._legend, grids="".join(grids.values()))
        files.write_atomically(self._index, text)

    def _take_over(self, until: float | None) -> tuple[dict[Snapshot, str], int]:
        """Index the snapshots up to `until` and drop the later ones, which will be written again.

        Returns the grids and the next free number. A file that cannot be placed stays as it is.
        """
        present = numbers_of(self._folder, "u")
        found = [] if until is None else find_snapshots(self._index)
        wanted = [snapshot for snapshot in found if until is not None and snapshot.time <= until]
        grids = self._describe(wanted)
        later = present if until is None else {snapshot.number for snapshot in found[len(wanted) :]}
        if lost := (present - later | {s.number for s in wanted}) - {s.number for s in grids}:
            warn(
                self._comm,
                f"{self._index} loses {len(lost)} snapshot(s), such as {name_of('u', min(lost))}: "
                "the file, its mesh or its time is missing. What there is of them stays in place.",
            )
        # The index is shortened first, so that it never names a missing file.
        if grids:
            self._write_index(grids)
        else:
            files.discard(self._index)
        last = max(present - later | {snapshot.mesh for snapshot in grids}, default=-1)
        for number in later:
            files.discard(self._folder / name_of("u", number))
        for number in numbers_of(self._folder, "mesh") - set(range(last + 1)):
            files.discard(self._folder / name_of("mesh", number))
        return grids, last + 1

    def _describe(self, snapshots: list[Snapshot]) -> dict[Snapshot, str]:
        """The grid of each snapshot whose files are there and fit this space, one for each time."""
        size = self._space.dofmap.index_map.size_global

        @cache
        def mesh_of(number: int) -> list[Element]:
            source = name_of("mesh", number)
            datasets = read_datasets(self._folder / source, "cells", "points", "region")
            fits = datasets and datasets[1].shape[:1] == (size,)
            return self._describe_mesh(source, *datasets) if fits else []

        grids: dict[Snapshot, str] = {}
        last_time = None
        for snapshot in snapshots:
            u = read_datasets(self._folder / name_of("u", snapshot.number), "u")
            if u and u[0].shape == (size,) and mesh_of(snapshot.mesh):
                if snapshot.time != last_time:
                    grids[snapshot] = _grid(snapshot, u[0], mesh_of(snapshot.mesh))
                last_time = snapshot.time
        return grids


def _grid(snapshot: Snapshot, u: Dataset, mesh: list[Element]) -> str:
    grid = Element("Grid", Name="solution", GridType="Uniform")
    grid.append(Element("Time", Value=repr(snapshot.time)))
    grid.extend([*mesh[:2], _attribute(name_of("u", snapshot.number), u, "Node"), *mesh[2:]])
    return _xml(grid)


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
