"""Finding the cells and faces that the tables of a case apply to."""

import difflib
from dataclasses import replace
from itertools import combinations

import numpy as np

from subdiffx.case import Case, Datum
from subdiffx.meshing.axis import on_axis
from subdiffx.meshing.cells import reference
from subdiffx.meshing.domain import Domain, Layout
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere, note, together, total

_COEFFICIENTS = ("capacity", "diffusivity", "velocity", "source", "reaction", "initial")
_NAMES_LISTED = 30


def lay_out(domain: Domain, case: Case) -> Layout:
    """Match each `[regions.NAME]` and `[boundary.NAME]` with a group, or select by `where`."""
    return Layout(_regions(domain, case), _boundaries(domain, case))


def _regions(domain: Domain, case: Case) -> dict[str, Indices]:
    others = dict(domain.regions)
    chosen = {}
    for name, region in case.regions.items():
        if region.where is None:
            group = _find_group("regions", name, domain.regions, domain.region_numbers)
            chosen[name] = domain.regions[group]
        else:
            group = name
            chosen[name] = _select_cells(domain, case, f"regions.{name}.where", region.where)
        others.pop(group, None)
    for (first, one), (second, other) in combinations(case.regions.items(), 2):
        both = [k for k in _COEFFICIENTS if all(getattr(r, k) is not None for r in (one, other))]
        if both and (shared := _count(domain, np.intersect1d(chosen[first], chosen[second]))):
            raise InputError(
                f"regions.{first} and regions.{second} both set {', '.join(both)} on the same "
                f"cells ({shared} of them). Let only one of them set it there."
            )
    return {name: cells.astype(np.int32) for name, cells in (chosen | others).items()}


def _boundaries(domain: Domain, case: Case) -> dict[str, Indices]:
    names = list(case.conditions)
    holder = np.full(len(domain.exterior), -1)
    for number, (name, condition) in enumerate(case.conditions.items()):
        if condition.where is not None:
            faces = _select_faces(domain, case, f"boundary.{name}.where", condition.where)
        elif name != "default":
            faces = _group_faces(domain, name)
        else:
            continue
        taken = holder[faces][holder[faces] >= 0]
        if shared := _count(domain, taken):
            rival = names[max(domain.mesh.comm.allgather(int(taken.max(initial=0))))]
            raise InputError(
                f"boundary.{rival} and boundary.{name} overlap, and a face cannot have two "
                f"conditions (faces of {name} that already have one: {shared})."
            )
        holder[faces] = number
    if "default" in names:
        holder[holder < 0] = names.index("default")
    elif left := _count(
        domain, holder[(holder < 0) & ~on_axis(case, domain.mesh, domain.exterior)]
    ):
        raise InputError(
            f"boundary.default is required: the named boundaries leave {left} of the "
            f"{_count(domain, holder)} boundary faces without a condition. Add [boundary.default] "
            "with inflow = 0 to seal them, or with value = 0 to hold them at zero."
        )
    return {name: domain.exterior[holder == number] for number, name in enumerate(names)}


def _group_faces(domain: Domain, name: str) -> Indices:
    group = _find_group("boundary", name, domain.boundaries, domain.boundary_numbers)
    if interior := domain.interior_counts.get(group):
        raise InputError(
            f"boundary.{name}: the group has interior faces ({interior} of them), and a "
            "condition can only be set on the outer boundary. Interfaces need no condition."
        )
    if not _count(domain, domain.boundaries[group]):
        raise InputError(f"boundary.{name}: the group holds no face of any cell of the mesh.")
    return domain.boundaries[group]


def _find_group(table: str, name: str, groups: dict[str, Indices], numbers: dict[str, str]) -> str:
    if name in groups:
        return name
    if name in numbers:
        return numbers[name]
    kind = "region" if table == "regions" else "boundary"
    if not groups:
        raise InputError(
            f"{table}.{name}: the mesh has no {kind} groups. "
            'Select by position instead, as in where = "x < 1e-9".'
        )
    lowered = {group.lower(): group for group in groups}
    close = difflib.get_close_matches(name.lower(), lowered, n=1)
    hint = f" Did you mean {lowered[close[0]]!r}?" if close else ""
    suffixes = {group: f" ({number})" for number, group in numbers.items()}
    known = [group + suffixes.get(group, "") for group in groups]
    if len(known) > _NAMES_LISTED:
        known[_NAMES_LISTED:] = [f"and {len(known) - _NAMES_LISTED} more"]
    raise InputError(
        f"{table}.{name}: the mesh has no {kind} group {name!r}.{hint} "
        f"Its {kind} groups are: {', '.join(known)}."
    )


def _select_cells(domain: Domain, case: Case, key: str, where: Datum) -> Indices:
    mesh = domain.mesh
    corners = len(reference(mesh.topology.cell_type.name).vertices)
    vertices = compat.cell_nodes(mesh)[:, :corners]
    midpoints = np.sum([mesh.geometry.x[column] for column in vertices.T], axis=0) / corners
    cells = np.flatnonzero(_holds(domain, case, key, where, midpoints))
    if not _count(domain, cells):
        raise InputError(f"{key} selects nothing: it holds at the midpoint of no cell.")
    return cells


def with_pinned_faces(domain: Domain, case: Case) -> Domain:
    """With a group, named by its key, for each `where` that holds only at vertices.

    Refining must track those faces, since it puts new vertices off the curve that they stand for.
    """
    pinned = {}
    for name, condition in case.conditions.items():
        key = f"boundary.{name}.where"
        if condition.where is not None and key not in domain.boundaries:
            faces, by_vertices = _faces_where(domain, case, key, condition.where)
            if by_vertices and _count(domain, faces):
                pinned[key] = faces
    return replace(domain, boundaries={**domain.boundaries, **pinned})


def _select_faces(domain: Domain, case: Case, key: str, where: Datum) -> Indices:
    if key in domain.boundaries:
        return domain.boundaries[key]
    faces, by_vertices = _faces_where(domain, case, key, where)
    if not _count(domain, faces):
        raise InputError(f"{key} selects nothing: it holds on no face of the outer boundary.")
    if by_vertices:
        cause = "holds at no face's midpoint, so faces were chosen by their vertices"
        note(domain.mesh.comm, f"{key} {cause}.")
    return faces


def _faces_where(domain: Domain, case: Case, key: str, where: Datum) -> tuple[Indices, bool]:
    """The faces, and whether it took their vertices to find any."""
    mesh = domain.mesh
    cells, facets = domain.exterior.T
    corners = reference(mesh.topology.cell_type.name).facets[facets]
    vertices = mesh.geometry.x[compat.cell_nodes(mesh)[cells[:, None], corners]]
    # Offsets from a vertex keep a shared coordinate exact, so that `x == 0.1` works.
    midpoints = vertices[:, 0] + (vertices - vertices[:, :1]).mean(axis=1)
    faces = np.flatnonzero(_holds(domain, case, key, where, midpoints))
    if _count(domain, faces):
        return faces, False
    # Only the vertices of a flat face lie on a curved boundary.
    return np.flatnonzero(_holds(domain, case, key, where, vertices).all(axis=1)), True


def _holds(domain: Domain, case: Case, key: str, where: Datum, points: Floats) -> Mask:
    with together(domain.mesh.comm):
        coordinates = dict(zip("xyz", points.reshape(-1, 3).T, strict=True))
        values = np.broadcast_to(case.formula(where).evaluate(coordinates), points.size // 3)
    if anywhere(domain.mesh.comm, np.isnan(values).any()):
        raise InputError(f"{key} is not a number on part of the mesh.")
    return np.asarray(values != 0).reshape(points.shape[:-1])


def _count(domain: Domain, items: Indices) -> int:
    return int(total(domain.mesh.comm, len(items)))
