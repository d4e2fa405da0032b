"""From the `[domain]` table to a distributed mesh."""

import math
from dataclasses import replace
from pathlib import Path

from subdiffx.case import Case
from subdiffx.meshing import checks
from subdiffx.meshing.distribute import Share, join_shares, make_shares
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.gmsh_files import mesh_geo, mesh_step, read_msh
from subdiffx.meshing.gmsh_process import SizeCheck
from subdiffx.meshing.polygon import mesh_polygon
from subdiffx.meshing.refine import refine
from subdiffx.meshing.serial import assemble
from subdiffx.meshing.source import Remarks, Source
from subdiffx.meshing.structured import structured_domain
from subdiffx.meshing.xdmf import read_xdmf
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm, note, on_root, together, warn

_GEOMETRIES = {".geo": mesh_geo, ".step": mesh_step, ".stp": mesh_step}
_MESHES = {".msh": read_msh, ".xdmf": read_xdmf, ".xmf": read_xdmf}


class _TooLargeError(Exception):
    """Carries a refusal by `check_size` past the handlers that would blame the file for it."""


def load_domain(
    case: Case, comm: Comm, *, refinements: int = 0, check_size: SizeCheck | None = None
) -> Domain:
    """Build or read the mesh of a case, and halve its edges `refinements` times.

    `check_size(expected_cell_count, dimension)` is called on rank 0, perhaps more than once,
    before anything large is built. It may raise an InputError.
    """

    def check(cells: float, dim: int) -> None:
        if check_size is not None:
            check_size(cells * 2.0 ** (dim * refinements), dim)

    table = case.domain
    if table.cells:
        dim = len(table.cells)
        simplices = math.prod(table.cells) * math.factorial(dim)
        on_root(comm, lambda: check(simplices, dim))
        counts = [count * 2**refinements for count in table.cells]
        return structured_domain(comm, table.bounds, counts)

    shares, remarks = None, Remarks()
    with together(comm):
        if comm.rank == 0:
            shares = _prepare(case, refinements, check if check_size else None, remarks, comm.size)
    subject = table.file.name if table.file else "domain"
    for text in dict.fromkeys(remarks.notes):
        note(comm, f"{subject}: {text}")
    for text in remarks.warnings:
        warn(comm, f"{subject}: {text}")
    return join_shares(comm, comm.scatter(shares))


def _prepare(
    case: Case, refinements: int, check_size: SizeCheck | None, remarks: Remarks, ranks: int
) -> list[Share]:
    """Everything that rank 0 does alone."""

    def check(cells: float, dim: int) -> None:
        try:
            if check_size is not None:
                check_size(cells, dim)
        except InputError as error:
            raise _TooLargeError(error) from None

    table = case.domain
    try:
        source = _read(case, check if check_size else None, remarks)
        mesh = assemble(source, remarks)
        check(len(mesh.cells), mesh.shape.dim)
        mesh = checks.drop_constant_axes(mesh, remarks)
        checks.refuse_degenerate(mesh.shape, mesh.degree, mesh.points, mesh.cells)
        for _ in range(refinements):
            mesh = refine(mesh)
        sharers = checks.count_sharers(mesh, remarks)
        mesh = replace(mesh, points=mesh.points * table.scale)
        return make_shares(mesh, sharers, source.numbers, ranks)
    except _TooLargeError as carrier:
        raise carrier.args[0] from None
    except (InputError, OSError) as error:
        if table.file is None:
            raise
        raise InputError(f"domain.file: {table.file}: {error}") from None


def _read(case: Case, check_size: SizeCheck | None, remarks: Remarks) -> Source:
    table = case.domain
    if table.file is not None:
        return _read_file(table.file, table.mesh_size, check_size, remarks)
    if not table.vertices:
        raise InputError("domain: give a shape or a file.")
    outlines = [table.vertices, *table.holes]
    return mesh_polygon(outlines, table.mesh_size, check_size, remarks)


def _read_file(
    path: Path, size: float | None, check_size: SizeCheck | None, remarks: Remarks
) -> Source:
    suffix = path.suffix.lower()
    if suffix not in _GEOMETRIES and suffix not in _MESHES:
        raise InputError(f"its name must end in one of {', '.join([*_GEOMETRIES, *_MESHES])}.")
    if not path.is_file():
        raise InputError("there is no such file.")
    if path.stat().st_size == 0:
        raise InputError("it is empty.")
    if suffix in _GEOMETRIES:
        return _GEOMETRIES[suffix](path, size, check_size, remarks)
    if size is not None:
        remarks.warnings.append("it is already a mesh, so domain.mesh_size has no effect.")
    return _MESHES[suffix](path, remarks)
