"""From the `[domain]` table to a distributed mesh."""

import math
from dataclasses import replace

from subdiffx.case import Case
from subdiffx.meshing import checks
from subdiffx.meshing.distribute import Share, join_shares, make_shares
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.formats import read_file
from subdiffx.meshing.gmsh_process import SizeCheck, Sizing
from subdiffx.meshing.polygon import mesh_polygon
from subdiffx.meshing.refine import refine
from subdiffx.meshing.serial import assemble
from subdiffx.meshing.source import Remarks, Source
from subdiffx.meshing.structured import structured_domain
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm, on_root, together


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
    remarks.tell(comm, table.file.name if table.file else "domain")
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
        sharers = checks.check_mesh(mesh, remarks, source.geometry_dim)
        for _ in range(refinements):
            mesh = refine(mesh)
        if refinements:
            sharers = checks.count_sharers(mesh)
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
        return read_file(table.file, Sizing(table.mesh_size, check_size, table.scale), remarks)
    if not table.vertices:
        raise InputError("domain: give a shape or a file.")
    outlines = [table.vertices, *table.holes]
    return mesh_polygon(outlines, table.mesh_size, check_size, remarks)
