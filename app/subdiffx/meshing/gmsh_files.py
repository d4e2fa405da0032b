"""The files that Gmsh reads for us: .msh, .geo and STEP.

Gmsh runs whatever it does not recognise as a script, and also any `NAME.opt` beside the file.
So each file's header is checked first, and Gmsh opens it from an otherwise empty folder.
"""

import mmap
import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from subdiffx.meshing.gmsh_process import GmshTask, SizeCheck, run_gmsh
from subdiffx.meshing.source import Remarks, Source
from subdiffx.meshing.step_units import millimetres_per_unit
from subdiffx.runtime.errors import InputError
from subdiffx.tables.text import read_text

_MSH_HEADER = re.compile(rb"\$MeshFormat[ \t\r]*\n\s*([24])(?:\.\d)?[ \t]+([01])[ \t]+\d")
_LEADING_COMMENTS = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\$Comments.*?\$EndComments\s*)*", re.S)
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.S)
_STEP_HEADER = re.compile(r"\s*(/\*.*?\*/\s*)*ISO-10303-21\s*;", re.S)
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
        return run_gmsh(GmshTask(alone, "msh", None, options, by_element), None, remarks)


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


def mesh_geo(
    path: Path, size: float | None, check_size: SizeCheck | None, remarks: Remarks
) -> Source:
    text = read_text(path)
    if path.read_bytes().replace(b"\r\n", b"\n") == text.encode() and '"' not in str(path):
        # In place, so that every way of naming a file beside it works.
        script = f'Include "{path}";'
    else:
        script = _FILE_IN_SCRIPT.sub(lambda found: f'{found[1]}{path.parent / found[2]}"', text)
    try:
        return mesh_script(script, size, check_size, remarks)
    except InputError as error:
        own_name = rf"'({re.escape(str(path))}|[^']*/subdiffx-script\.geo)', (?=line)"
        raise InputError(re.sub(own_name, "", str(error))) from None


def mesh_script(
    script: str, size: float | None, check_size: SizeCheck | None, remarks: Remarks
) -> Source:
    with TemporaryDirectory() as scratch:
        alone = Path(scratch, "subdiffx-script.geo")
        alone.write_text(script + "\n", encoding="utf-8", errors="surrogateescape")
        return run_gmsh(GmshTask(alone, "geo", size), check_size, remarks)


def mesh_step(
    path: Path, size: float | None, check_size: SizeCheck | None, remarks: Remarks
) -> Source:
    """Mesh the solids in the file's own unit. Solids and faces are groups, by number."""
    text = read_text(path)
    if not _STEP_HEADER.match(text):
        raise InputError("it is not a STEP file, which starts with ISO-10303-21.")
    if "END-ISO-10303-21" not in text:
        raise InputError("it is truncated: END-ISO-10303-21 is missing.")
    # Gmsh converts every STEP file to millimetres.
    unit = millimetres_per_unit(text)
    with TemporaryDirectory() as scratch:
        alone = Path(scratch, "model.step")
        alone.write_text(text, encoding="utf-8")
        job = GmshTask(alone, "step", size and size * unit, entities_are_groups=True)
        source = run_gmsh(job, check_size, remarks)
    remarks.notes.append(f"its lengths are in the file's own unit, which is {unit / 1000:g} m.")
    return replace(source, points=source.points / unit)
