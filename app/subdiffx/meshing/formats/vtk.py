"""VTK's unstructured grids, as ParaView saves them. Cell data of whole numbers are groups."""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np

from subdiffx.meshing.formats.elements import Labelled, group_by_attributes
from subdiffx.meshing.formats.welding import weld
from subdiffx.meshing.formats.with_meshio import block_of, points_of, read_with_meshio
from subdiffx.meshing.gmsh_files import read_with_gmsh
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.errors import InputError

_BOOKKEEPING = ("vtkGhostType", "vtkOriginalCellIds", "GlobalElementId", "PedigreeElementId")
_PIECE = re.compile(rb"<Piece\b.*?</Piece>", re.S)
# meshio refuses the versions after 1.0, which differ in nothing that a mesh needs.
_VERSION = re.compile(rb'(<VTKFile\b[^>]*\bversion=")[^"]*')


def read_vtu(path: Path, remarks: Remarks) -> Source:
    content = _VERSION.sub(rb"\g<1>1.0", path.read_bytes(), count=1)
    end = content.find(b"<AppendedData")
    pieces = list(_PIECE.finditer(content, 0, len(content) if end < 0 else end))
    if not pieces:
        ElementTree.fromstring(content)
        raise InputError("it is not a VTK unstructured grid.")
    head, tail = content[: pieces[0].start()], content[pieces[-1].end() :]
    meshes = []
    with TemporaryDirectory() as scratch:
        # One at a time, as meshio would keep only the last one's cells.
        for piece in pieces:
            if not re.match(rb'[^>]*NumberOfCells="0\s*"', piece[0]):
                (alone := Path(scratch, "piece.vtu")).write_bytes(head + piece[0] + tail)
                meshes.append(read_with_meshio("vtu", str(alone)))
    if len(meshes) > 1:
        remarks.notes.append(f"its {len(meshes)} pieces were joined where their points coincide.")
    return _to_source(meshes, remarks)


def read_vtk(path: Path, remarks: Remarks) -> Source:
    with path.open("rb") as file:
        head = file.read(1000)
    if not head.startswith(b"# vtk DataFile"):
        raise InputError("it is not a VTK file, which starts with # vtk DataFile.")
    if not re.search(rb"DATASET\s+POLYDATA", head):
        return _to_source([read_with_meshio("vtk", str(path))], remarks)
    content = path.read_bytes()
    if b"\nOFFSETS" in content or b"\nCELL_DATA" in content:
        raise InputError("it holds polygonal data. Save it as an unstructured grid, or as STL.")
    return read_with_gmsh(content, ".vtk", remarks)


def _to_source(meshes: list[Any], remarks: Remarks) -> Source:
    if not meshes:
        raise InputError("it holds no cells.")
    pieces = [points_of(mesh) for mesh in meshes]
    points, numbers = weld(pieces)
    parts = []
    for mesh, own, rows in zip(meshes, pieces, numbers, strict=True):
        for index, cells in enumerate(mesh.cells):
            block = block_of(cells, own, remarks)
            data = {name: np.ravel(arrays[index]) for name, arrays in mesh.cell_data.items()}
            tags = {k: v for k, v in data.items() if len(v) == len(cells) and k not in _BOOKKEEPING}
            parts.append(Labelled(replace(block, vertices=rows[block.vertices]), tags))
    fields = meshes[0].field_data.items()
    names = {(int(v[1]), int(v[0])): name for name, v in fields if np.shape(v) == (2,)}
    return group_by_attributes(points, parts, names)
