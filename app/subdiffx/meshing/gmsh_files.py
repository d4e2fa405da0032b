"""Gmsh's own files, .msh and .geo, and the safe way to hand it any other mesh.

Gmsh runs whatever it does not recognise as a script, and also any `NAME.opt` beside the file.
So each file's header is checked first, and Gmsh opens it from an otherwise empty folder.
"""

import mmap
import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from subdiffx.meshing.cad_units import unit_of_script
from subdiffx.meshing.cells import reference
from subdiffx.meshing.gmsh_process import GmshTask, SizeCheck, Sizing, run_gmsh
from subdiffx.meshing.source import Remarks, Source, place
from subdiffx.runtime.errors import InputError
from subdiffx.tables.text import read_text

_MSH_HEADER = re.compile(rb"\$MeshFormat[ \t\r]*\n\s*([24])(?:\.\d)?[ \t]+([01])[ \t]+\d")
_LEADING_COMMENTS = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\$Comments.*?\$EndComments\s*)*", re.S)
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.S)
_FILE_IN_SCRIPT = re.compile(r'\b((?:Include|Merge|ShapeFromFile)\s*\(?\s*")([^"\n]*)"')


def read_msh(path: Path, remarks: Remarks) -> Source:
    with TemporaryDirectory() as scratch, path.open("rb") as file:
        alone = Path(scratch, "model.msh")
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
            version = _copy_msh(read_text(path).encode(), alone)
        else:
            version = _copy_msh(content, alone)
        # MSH 2 tags each element, but Gmsh would merge the tags of all elements of an entity.
        by_element = version == 2
        options = {"Mesh.SwitchElementTags": float(by_element)}
        source = run_gmsh(GmshTask(alone, "mesh", None, options, by_element), None, remarks)
    return replace(source, geometry_dim=None) if by_element else source


def read_with_gmsh(content: bytes, suffix: str, remarks: Remarks, **task: Any) -> Source:
    """Read a format that Gmsh knows by its suffix, and so never runs. `task` goes to GmshTask."""
    with TemporaryDirectory() as scratch:
        alone = Path(scratch, "model").with_suffix(suffix)
        alone.write_bytes(content)
        job = GmshTask(alone, "mesh", **task)
        return replace(run_gmsh(job, None, remarks), geometry_dim=None)


def _copy_msh(content: bytes | mmap.mmap, target: Path) -> int:
    """Check that this is a whole mesh, copy it from its header on, and return its version."""
    comments = _LEADING_COMMENTS.match(content)
    start = comments.end() if comments else 0
    header = _MSH_HEADER.match(content, start)
    if header is None:
        raise InputError("it is not a Gmsh mesh of version 2 or 4, which starts with $MeshFormat.")
    for section in (b"Nodes", b"Elements"):
        if all(content.find(b"$End" + p + section) < 0 for p in (b"", b"Parametric")):
            raise InputError(f"it is truncated or incomplete: $End{section.decode()} is missing.")
    names = _NAMES.search(content, start)
    first, last = names.span() if names else (start, start)
    with target.open("wb") as file:
        file.writelines([content[start:first], _as_utf8(content[first:last]), content[last:]])
    return int(header[1])


def _as_utf8(text: bytes) -> bytes:
    try:
        return text.decode().encode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace").encode()


def mesh_geo(path: Path, sizing: Sizing, remarks: Remarks) -> Source:
    text = read_text(path)
    is_plain = path.read_bytes().replace(b"\r\n", b"\n") == text.encode() and '"' not in str(path)
    # Gmsh may lose its place in an included script whose last line does not end.
    if is_plain and not _FILE_IN_SCRIPT.search(text.rpartition("\n")[2]):
        # In place, so that every way of naming a file beside it works.
        script = f'Include "{path}";'
    else:
        script = _FILE_IN_SCRIPT.sub(lambda found: f'{found[1]}{path.parent / found[2]}"', text)
    unit = unit_of_script(path, sizing.scale, remarks)
    try:
        source = mesh_script(script, sizing.size, sizing.check, remarks, unit)
    except InputError as error:
        own_name = rf"'({re.escape(str(path))}|[^']*/subdiffx-script\.geo)', (?=line)"
        raise InputError(re.sub(own_name, "", str(error))) from None
    cells = [b for b in source.blocks if reference(b.kind).dim == source.geometry_dim]
    loose = [block.vertices for block in cells if not block.groups]
    if 0 < len(loose) < len(cells):
        remarks.notes.append(
            f"{sum(map(len, loose))} cells, the first near "
            f"{place(source.points[loose[0][0]].mean(axis=0))}, are in no physical group. They "
            "were kept, though Gmsh would not save them. For a hole, delete that part."
        )
    return source


def mesh_script(
    script: str,
    size: float | None,
    check_size: SizeCheck | None,
    remarks: Remarks,
    unit: float = 1.0,
) -> Source:
    with TemporaryDirectory() as scratch:
        alone = Path(scratch, "subdiffx-script.geo")
        alone.write_text(script + "\n", encoding="utf-8", errors="surrogateescape")
        return run_gmsh(GmshTask(alone, "geo", size, unit=unit), check_size, remarks)
