"""Medit meshes, as MMG, TetGen and FreeFEM write them. Each reference number is a group."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from subdiffx.meshing.formats.elements import Labelled, group_by_attributes
from subdiffx.meshing.formats.text import read_mesh_text
from subdiffx.meshing.formats.with_meshio import block_of, points_of, read_with_meshio
from subdiffx.meshing.gmsh_files import read_with_gmsh
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.errors import InputError

_SECTIONS = "Vertices Edges Triangles Quadrilaterals Tetrahedra Prisms Pyramids Hexahedra Hexaedra"


def read_medit(path: Path, remarks: Remarks) -> Source:
    text = re.sub(r"#.*", "", read_mesh_text(path))
    if not text.lstrip().startswith("MeshVersionFormatted"):
        raise InputError("it is not a Medit mesh, which starts with MeshVersionFormatted.")
    words = re.split(r"(?<!\S)([A-Z][A-Za-z]+\d?)(?!\S)", text)
    sections = [(k, v.split(None, 1)) for k, v in zip(words[1::2], words[2::2], strict=True)]
    # meshio wants each count on its own line, knows few sections, and rounds version 1 to float32.
    lines = ["MeshVersionFormatted 2", "Dimension", dict(sections)["Dimension"][0]]
    for keyword, body in sections:
        if re.sub("[PQ]2$", "", keyword) in _SECTIONS.split() and int(body[0]):
            lines += [keyword, *body]
    tidy = "\n".join([*lines, "End\n"])
    if any(keyword.endswith(("P2", "Q2")) for keyword, _ in sections):
        return read_with_gmsh(tidy.encode(), ".mesh", remarks, entities_are_groups=True)
    with TemporaryDirectory() as scratch:
        (alone := Path(scratch, "model.mesh")).write_text(tidy)
        mesh = read_with_meshio("medit", str(alone))
    points = points_of(mesh)
    parts = [
        Labelled(block_of(cells, points, remarks), {"reference": references})
        for cells, references in zip(mesh.cells, mesh.cell_data["medit:ref"], strict=True)
    ]
    return group_by_attributes(points, parts)
