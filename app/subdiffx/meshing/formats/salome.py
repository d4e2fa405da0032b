"""MED and UNV, as Salome writes them, with their named groups."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from subdiffx.meshing.cells import reference
from subdiffx.meshing.formats.elements import runs
from subdiffx.meshing.formats.text import read_mesh_text
from subdiffx.meshing.formats.with_meshio import block_of, points_of, read_with_meshio
from subdiffx.meshing.gmsh_files import read_with_gmsh
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.arrays import Indices
from subdiffx.runtime.errors import InputError

_UNV_NODE, _UNV_ELEMENT = 7, 8
_UNV_GROUPS = re.compile(r"^ {4}-1 *\n +24(?:35|52|67|77)\b[^\n]*\n(.*?)^ {4}-1 *$\n?", re.M | re.S)


def read_med(path: Path, remarks: Remarks) -> Source:
    """Each element has a family, which lists its groups. A family also answers to its number."""
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            raise InputError("it is not a MED file, which is HDF5.")
    try:
        mesh = read_with_meshio("med", str(path))
    except ValueError:
        return _read_med_with_gmsh(path, remarks)
    source = Source(points_of(mesh), [])
    families = mesh.cell_data.get("cell_tags", [np.zeros(len(cells)) for cells in mesh.cells])
    for cells, numbers in zip(mesh.cells, families, strict=True):
        block = block_of(cells, source.points, remarks)
        for family, rows in runs(np.asarray(numbers, dtype=np.int64)):
            names = [_decoded(name) for name in mesh.cell_tags.get(family, [])]
            source.blocks.append(block.take(rows, (*names, str(family)) if family else ()))
    _drop_needless_numbers(source)
    for family, names in mesh.point_tags.items():
        nodes = np.flatnonzero(mesh.point_data.get("point_tags", np.empty(0)) == family)
        for name in map(_decoded, names):
            source.node_sets[name] = np.union1d(source.node_sets.get(name, nodes), nodes)
    return source


def _read_med_with_gmsh(path: Path, remarks: Remarks) -> Source:
    """For what meshio lacks: cells with centre nodes, families without groups, several meshes."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            meshes = list(file["ENS_MAA"])
    except OSError as error:
        raise ValueError(error) from None
    if len(meshes) > 1:
        raise InputError(f"it holds several meshes ({', '.join(meshes)}). Export one of them.")
    return read_with_gmsh(path.read_bytes(), ".med", remarks)


def _drop_needless_numbers(source: Source) -> None:
    """Where a family is the whole of a group, its number is only another name for that."""
    families: dict[tuple[int, str], set[str]] = {}
    for block in source.blocks:
        for name in block.groups[:-1]:
            families.setdefault((reference(block.kind).dim, name), set()).add(block.groups[-1])
    for (dim, name), numbers in families.items():
        if len(numbers) == 1:
            source.numbers.setdefault(dim, {})[numbers.pop()] = name
    for index, block in enumerate(source.blocks):
        if block.groups and block.groups[-1] in source.numbers.get(reference(block.kind).dim, {}):
            source.blocks[index] = block.take(np.arange(len(block.vertices)), block.groups[:-1])


def _decoded(name: str) -> str:
    """meshio makes a character of each byte."""
    try:
        return name.encode("latin-1").decode().strip("\0 ")
    except UnicodeError:
        return name.strip("\0 ")


def read_unv(path: Path, remarks: Remarks) -> Source:
    text = read_mesh_text(path)
    marks = re.findall(r"^ {4}-1 *$", text, re.M)
    if not re.search(r"^ {4}-1 *\n +2411\b", text, re.M):
        raise InputError("it is not a UNV mesh, which has its nodes in a dataset 2411.")
    if len(marks) % 2 or not re.search(r"^ {4}-1 *\n +2412\b", text, re.M):
        raise InputError("it is truncated: a dataset does not end, or the elements are missing.")
    # Gmsh skips Salome's groups, and mixes up the others with the elements' materials.
    sets: dict[int, dict[str, list[int]]] = {_UNV_NODE: {}, _UNV_ELEMENT: {}}
    for name, members in _groups(text):
        for kind, groups in sets.items():
            if numbers := members[members[:, 0] == kind, 1].tolist():
                groups.setdefault(name, []).extend(numbers)
    content = _UNV_GROUPS.sub("", text).encode()
    return read_with_gmsh(
        content, ".unv", remarks, node_sets=sets[_UNV_NODE], element_sets=sets[_UNV_ELEMENT]
    )


def _groups(text: str) -> Iterator[tuple[str, Indices]]:
    """A group is a header that ends in its size, a name, and two members a line: kind, number."""
    for dataset in _UNV_GROUPS.findall(text):
        lines = iter(dataset.splitlines())
        for header in lines:
            name, count = next(lines, "").strip(), int(header.split()[-1])
            numbers = " ".join(islice(lines, (count + 1) // 2)).split()
            yield name, np.array(numbers, dtype=np.int64).reshape(count, 4)
