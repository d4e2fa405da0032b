"""STEP, IGES and BREP. Solids and faces are groups, by number."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from subdiffx.meshing.cad_units import iges_unit, step_unit
from subdiffx.meshing.formats.text import read_mesh_text
from subdiffx.meshing.gmsh_process import GmshTask, Sizing, run_gmsh
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.errors import InputError

_STEP_HEADER = re.compile(r"\s*(/\*.*?\*/\s*)*ISO-10303-21\s*;", re.S)
_BREP_HEADER = re.compile(r"\s*(DBRep_DrawableShape\s*)?CASCADE Topology")


def mesh_step(path: Path, sizing: Sizing, remarks: Remarks) -> Source:
    text = read_mesh_text(path)
    if not _STEP_HEADER.match(text):
        raise InputError("it is not a STEP file, which starts with ISO-10303-21.")
    if "END-ISO-10303-21" not in text:
        raise InputError("it is truncated: END-ISO-10303-21 is missing.")
    return _mesh(text.encode(), "step", step_unit(text), sizing, remarks)


def mesh_iges(path: Path, sizing: Sizing, remarks: Remarks) -> Source:
    content = path.read_bytes()
    sections = {line[72:73] for line in content.splitlines()}
    if not {b"G", b"D", b"P"} & sections or content[72:73] not in (b"S", b"G"):
        raise InputError("it is not an IGES file, which has the letter S in column 73.")
    if b"T" not in sections:
        raise InputError("it is truncated: its last line, with T in column 73, is missing.")
    return _mesh(content, "iges", iges_unit(content.decode("latin-1")), sizing, remarks)


def mesh_brep(path: Path, sizing: Sizing, remarks: Remarks) -> Source:
    text = read_mesh_text(path)
    if not _BREP_HEADER.match(text):
        raise InputError("it is not a BREP file, which starts with CASCADE Topology.")
    if "TShapes" not in text or not re.search(r"\n\s*[-+ie]\d+ +\d+\s*(0\s*)?$", text[-200:]):
        raise InputError("it is truncated: its list of shapes does not end.")
    return _mesh(text.encode(), "brep", None, sizing, remarks)


def _mesh(
    content: bytes,
    kind: Literal["step", "iges", "brep"],
    unit: float | None,
    sizing: Sizing,
    remarks: Remarks,
) -> Source:
    """Mesh the solids in the file's own unit, given in millimetres, to which Gmsh converts."""
    with TemporaryDirectory() as scratch:
        alone = Path(scratch, f"model.{kind}")
        alone.write_bytes(content)
        job = GmshTask(alone, kind, sizing.size, entities_are_groups=True, unit=unit or 1.0)
        source = run_gmsh(job, sizing.check, remarks)
    if unit is not None:
        remarks.notes.append(f"its lengths are in the file's own unit, which is {unit / 1000:g} m.")
    return source
