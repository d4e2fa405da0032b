"""The mesh that the `[domain]` table asks for, before any refining to a tolerance."""

import math
from collections.abc import Hashable

import numpy as np

from subdiffx.case import Case
from subdiffx.meshing.domain import Domain
from subdiffx.meshing.gmsh_process import SizeCheck
from subdiffx.meshing.grading import graded
from subdiffx.meshing.interfaces import interfaces_of
from subdiffx.meshing.interval import interval_ticks
from subdiffx.meshing.load import load_domain
from subdiffx.meshing.refine import refine
from subdiffx.meshing.structured import grid_domain
from subdiffx.meshing.ticks import even_ticks, graded_ticks
from subdiffx.meshing.whole import WholeMesh
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import Comm, on_root

_NOT_THE_MESH = ("degree", "tolerance", "max_unknowns")
_FINEST = 1e-12  # of the largest coordinate


def recipe_of(case: Case) -> dict[str, Hashable]:
    """All that `build_domain` depends on."""
    recipe = {key: value for key, value in case.domain if key not in _NOT_THE_MESH}
    if case.domain.sizes:
        wheres = [(name, table.where) for name, table in case.conditions.items()]
        wheres += [(name, table.where) for name, table in case.regions.items()]
        places = [(name, where and case.formula(where)) for name, where in wheres]
        recipe["places"] = (*places, *interfaces_of(case))
    if case.domain.chooses_cells:
        recipe["ticks"] = interval_ticks(case).tobytes()
    return recipe


def build_domain(case: Case, comm: Comm, *, check_size: SizeCheck | None = None) -> Domain:
    """Build or read the mesh of a case, and grade it. `check_size` is as for `load_domain`."""
    table, sizes = case.domain, dict(case.domain.sizes or {})
    if table.chooses_cells:
        domain = grid_domain(comm, [interval_ticks(case)])
    elif table.cells and sizes:
        ticks = [_axis_ticks(case, axis, sizes) for axis in range(len(table.cells))]
        if check_size is not None:
            count = math.prod(len(axis) - 1 for axis in ticks) * math.factorial(len(ticks))
            on_root(comm, lambda: check_size(count, len(ticks)))
        domain = grid_domain(comm, ticks)
    else:
        domain = load_domain(case, comm, check_size=check_size)
    return graded(domain, case, sizes, check_size) if sizes else domain


def halved(domain: Domain, times: int) -> Domain:
    """With each edge halved. The children of a cell follow each other."""
    whole = WholeMesh.of(domain)
    for _ in range(times):
        whole = whole.changed(refine)
    return whole.distributed()


def _axis_ticks(case: Case, axis: int, sizes: dict[str, float]) -> Floats:
    """Grade across the two sides of an axis, and take them out of `sizes`.

    Cells that are thin only across a side resolve its layer with far fewer unknowns.
    """
    (low, high), count = case.domain.bounds[axis], case.domain.cells[axis]
    at_ends = []
    for name in ("xyz"[axis] + "min", "xyz"[axis] + "max"):
        renamed = name in case.regions or getattr(case.boundary.get(name), "where", None)
        at_ends.append(math.inf if renamed else sizes.pop(name, math.inf))
        if at_ends[-1] < _FINEST * np.abs([low, high]).max():
            raise InputError(
                f"domain.sizes.{name}: {at_ends[-1]:g} is too small for double precision"
            )
    largest = (high - low) / count
    if min(at_ends) >= largest:
        return even_ticks(low, high, count)
    return graded_ticks(low, high, largest, at_ends[0], at_ends[1])
