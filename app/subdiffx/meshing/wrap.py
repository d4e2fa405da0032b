"""A caller's own DOLFINx mesh as a domain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh

from subdiffx.meshing.cells import reference
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.gather import check_whole, with_cell_numbers
from subdiffx.runtime.arrays import Indices, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import total

_KINDS = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")


def wrap_mesh(
    mesh: Mesh,
    cell_tags: Any = None,
    facet_tags: Any = None,
    region_names: Mapping[str, int] | None = None,
    boundary_names: Mapping[str, int] | None = None,
) -> Domain:
    """Each value of the MeshTags is a group, known by its number and by any name given to it."""
    _refuse_unsupported(mesh)
    whole = check_whole(mesh)
    dim = mesh.topology.dim
    mesh.topology.create_entities(dim - 1)
    mesh.topology.create_connectivity(dim, dim - 1)
    per_cell = len(reference(mesh.topology.cell_type.name).facets)
    facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, per_cell)
    owned = facets[: mesh.topology.index_map(dim).size_local]
    is_exterior = _has_one_cell(mesh, owned)
    exterior = np.argwhere(is_exterior[owned]).astype(np.int32)
    exterior_facets = owned[tuple(exterior.T)]

    regions, region_numbers = _groups(mesh, cell_tags, dim, region_names or {}, "cell_tags")
    faces, face_numbers = _groups(mesh, facet_tags, dim - 1, boundary_names or {}, "facet_tags")
    inside = total(mesh.comm, [np.count_nonzero(~is_exterior[group]) for group in faces.values()])
    domain = Domain(
        mesh,
        exterior,
        regions,
        {name: np.flatnonzero(np.isin(exterior_facets, group)) for name, group in faces.items()},
        {name: int(count) for name, count in zip(faces, inside, strict=True) if count},
        region_numbers,
        face_numbers,
    )
    return with_cell_numbers(domain, whole)


def _has_one_cell(mesh: Mesh, cell_facets: Indices) -> Mask:
    """Mark the exterior facets, given those of the owned cells.

    DOLFINx 0.11's own function also marks the cuts between ranks of a 1D mesh without ghosts.
    """
    facets = mesh.topology.index_map(mesh.topology.dim - 1)
    counts = np.bincount(cell_facets.ravel(), minlength=facets.size_local + facets.num_ghosts)
    borrowed = np.asarray(facets.ghosts, dtype=np.int64)[counts[facets.size_local :] > 0]
    lent = np.concatenate(mesh.comm.allgather(borrowed)) - facets.local_range[0]
    counts[lent[(lent >= 0) & (lent < facets.size_local)]] += 1
    counts[facets.size_local :] = 0
    return np.asarray(counts == 1)


def _refuse_unsupported(mesh: Mesh) -> None:
    kind = mesh.topology.cell_type.name
    if kind not in _KINDS:
        raise InputError(f"mesh: {kind} cells are not supported. Use {', '.join(_KINDS)} cells.")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("mesh: its coordinates must be in double precision.")


def _groups(
    mesh: Mesh, tags: Any, dim: int, names: Mapping[str, int], argument: str
) -> tuple[dict[str, Indices], dict[str, str]]:
    """The owned entities of each group, and the names by number."""
    entities = values = np.empty(0, dtype=np.int32)
    if tags is not None:
        if tags.dim != dim:
            raise InputError(f"{argument} must mark entities of dimension {dim}, not {tags.dim}.")
        owned = tags.indices < mesh.topology.index_map(dim).size_local
        entities, values = tags.indices[owned], tags.values[owned]
    present = sorted(set().union(*mesh.comm.allgather(np.unique(values).tolist())))
    for name, number in names.items():
        if number not in present:
            raise InputError(f"{name!r} stands for {number}, but {argument} has only {present}.")
    numbers = {**names} | {
        str(number): number for number in present if number not in names.values()
    }
    groups = {name: np.unique(entities[values == number]) for name, number in numbers.items()}
    return groups, {str(number): name for name, number in names.items()}
