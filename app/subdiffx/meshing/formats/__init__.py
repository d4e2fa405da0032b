"""Which reader takes which file."""

import zlib
from collections.abc import Callable
from pathlib import Path

from subdiffx.meshing.formats.abaqus import read_abaqus
from subdiffx.meshing.formats.cad import mesh_brep, mesh_iges, mesh_step
from subdiffx.meshing.formats.dolfin_xml import read_dolfin_xml
from subdiffx.meshing.formats.exodus import read_exodus
from subdiffx.meshing.formats.medit import read_medit
from subdiffx.meshing.formats.nastran import read_nastran
from subdiffx.meshing.formats.salome import read_med, read_unv
from subdiffx.meshing.formats.stl import mesh_stl
from subdiffx.meshing.formats.vtk import read_vtk, read_vtu
from subdiffx.meshing.formats.xdmf import read_xdmf
from subdiffx.meshing.gmsh_files import mesh_geo, read_msh
from subdiffx.meshing.gmsh_process import Sizing
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.errors import InputError

_GEOMETRIES: dict[tuple[str, ...], Callable[[Path, Sizing, Remarks], Source]] = {
    (".geo",): mesh_geo,
    (".step", ".stp"): mesh_step,
    (".iges", ".igs"): mesh_iges,
    (".brep",): mesh_brep,
    (".stl",): mesh_stl,
}
_MESHES: dict[tuple[str, ...], tuple[str, Callable[[Path, Remarks], Source]]] = {
    (".msh", ".msh2", ".msh4"): ("a Gmsh", read_msh),
    (".xdmf", ".xmf"): ("an XDMF", read_xdmf),
    (".med",): ("a MED", read_med),
    (".unv",): ("a UNV", read_unv),
    (".exo", ".e", ".ex2", ".g"): ("an Exodus II", read_exodus),
    (".vtu",): ("a VTK", read_vtu),
    (".vtk",): ("a VTK", read_vtk),
    (".inp",): ("an Abaqus", read_abaqus),
    (".bdf", ".nas"): ("a Nastran", read_nastran),
    (".mesh",): ("a Medit", read_medit),
    (".xml", ".xml.gz"): ("a DOLFIN", read_dolfin_xml),
}
# What arrays, XML and archives raise when a file does not hold what its format promises.
_MALFORMED = (SyntaxError, ValueError, LookupError, TypeError, EOFError, zlib.error)


def read_file(path: Path, sizing: Sizing, remarks: Remarks) -> Source:
    """Read a mesh, or mesh a geometry. The suffix decides, in either letter case."""
    name = path.name.lower()
    known = [suffix for suffixes in (*_GEOMETRIES, *_MESHES) for suffix in suffixes]
    if not name.endswith(tuple(known)):
        raise InputError(f"its name must end in one of {', '.join(known)}.")
    if not path.is_file():
        raise InputError("there is no such file.")
    if path.stat().st_size == 0:
        raise InputError("it is empty.")
    for suffixes, mesh in _GEOMETRIES.items():
        if name.endswith(suffixes):
            return mesh(path, sizing, remarks)
    if sizing.size is not None:
        remarks.warnings.append("it is already a mesh, so domain.mesh_size has no effect.")
    kind, read = next(entry for suffixes, entry in _MESHES.items() if name.endswith(suffixes))
    try:
        return read(path, remarks)
    except InputError:
        raise
    except _MALFORMED as error:
        cause = str(error) if not isinstance(error, KeyError) else f"{error} is missing"
        raise InputError(f"it is truncated, or is not {kind} mesh ({cause}).") from None
