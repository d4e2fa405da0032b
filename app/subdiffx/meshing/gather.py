"""What a caller's mesh needs the whole of itself for: the checks, and numbers for its cells."""

from dataclasses import replace

import numpy as np
from dolfinx.mesh import Mesh

from subdiffx.meshing.cells import reference
from subdiffx.meshing.checks import check_mesh
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.serial import SerialMesh, with_nodes_at
from subdiffx.meshing.source import Remarks
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere, together


def check_whole(mesh: Mesh) -> SerialMesh | None:
    """Check the mesh as a file is checked: whole, on rank 0, which alone gets it back."""
    whole, remarks = _gather(mesh), Remarks()
    with together(mesh.comm):
        try:
            if whole is not None and not len(whole.cells):
                raise InputError("it holds no cells.")
            if whole is not None:
                check_mesh(whole, remarks)
        except InputError as error:
            raise InputError(f"mesh: {error}") from None
    remarks.tell(mesh.comm, "mesh")
    return whole


def _gather(mesh: Mesh) -> SerialMesh | None:
    """The cells of all ranks in turn. Curved ones become second order, as those of a file do."""
    shape, nodes = reference(mesh.topology.cell_type.name), compat.cell_nodes(mesh)
    points, cells = _own_share(mesh)
    curved = None
    if nodes.shape[1] > len(shape.vertices):
        weights = compat.geometry_element(mesh).tabulate(0, shape.nodes(2))[0, ..., 0]
        curved = weights @ mesh.geometry.x[nodes, : mesh.geometry.dim]
    shares = mesh.comm.gather((points, cells[:, : len(shape.vertices)], curved))
    if shares is None:
        return None
    all_points, all_cells, all_curved = zip(*shares, strict=True)
    whole = SerialMesh(shape, np.concatenate(all_points), np.concatenate(all_cells))
    if curved is None or not len(whole.cells):
        return whole
    return with_nodes_at(whole, np.concatenate(all_curved))


def _own_share(mesh: Mesh) -> tuple[Floats, Indices]:
    """The owned points, and the owned cells as numbers among the points of all ranks."""
    numbering = mesh.geometry.index_map()
    numbers = np.concatenate([np.arange(*numbering.local_range), numbering.ghosts]).astype(np.int64)
    points = mesh.geometry.x[: numbering.size_local, : mesh.geometry.dim]
    return points, numbers[compat.cell_nodes(mesh)]


def with_cell_numbers(domain: Domain, whole: SerialMesh | None) -> Domain:
    """Number the cells of a submesh, which has no original numbers. Checkpoints go by them.

    They are numbered by position, which does not depend on the partition.
    """
    mesh, comm = domain.mesh, domain.mesh.comm
    count = len(compat.cell_nodes(mesh))
    if not anywhere(comm, compat.count_cell_numbers(mesh) < count):
        return domain
    counts, shares = comm.allgather(count), None
    if whole is not None:
        order = np.lexsort(whole.points[whole.vertices].mean(axis=1).T)
        shares = np.split(np.argsort(order), np.cumsum(counts)[:-1])
    if compat.set_cell_numbers(mesh, comm.scatter(shares)):
        return domain
    # Where they cannot be set, a copy of the mesh gets them as it is made.
    degree, owners = compat.geometry_element(mesh).degree, np.full(count, comm.rank)
    copy = compat.create_mesh(comm, mesh.topology.cell_type.name, degree, *_own_share(mesh), owners)
    moved = np.argsort(np.asarray(copy.topology.original_cell_index)[:count]).astype(np.int32)
    exterior = np.column_stack([moved[domain.exterior[:, 0]], domain.exterior[:, 1]])
    order = np.lexsort(exterior.T[::-1])
    rows = np.argsort(order)
    return replace(
        domain,
        mesh=copy,
        exterior=exterior[order],
        regions={name: np.sort(moved[cells]) for name, cells in domain.regions.items()},
        boundaries={name: np.sort(rows[faces]) for name, faces in domain.boundaries.items()},
    )
