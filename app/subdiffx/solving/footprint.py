"""How much memory a run will take, worked out before anything large is built."""

import math

from subdiffx.case import Case
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.machine import Machine

_GB = 1e9
_PER_RANK = 0.16 * _GB  # Python, DOLFINx and PETSc
# Measured, by dimension and degree: the mesh, assembly buffers, matrices and preconditioner.
# Degree 4, which only serves to estimate errors, is scaled from 3 by the entries in a row.
_PER_UNKNOWN = {1: (650, 650, 650, 800), 2: (1200, 1200, 1500, 2100), 3: (3500, 3500, 6100, 9500)}
_GMSH_PER_CELL = 800
_CELLS_PER_VERTEX = {1: 1, 2: 2, 3: 6}
_CONTROLLED_STEPS = 1000
_CONTROLLED_VECTORS = 150  # two trajectories, just after a switch
_BASIS_VECTORS = 25  # most runs need 10 to 40


class TooLargeError(InputError):
    """A run would not fit in the memory."""


def allowed_bytes(case: Case, machine: Machine) -> float:
    return machine.memory if case.solver.memory_gb is None else case.solver.memory_gb * _GB


def expected_bytes(
    case: Case, machine: Machine, cells: float, dimension: int, vertices: float | None = None
) -> dict[str, float]:
    """The memory needed on one node, by what needs it. Cells are simplices, until counted."""
    degree, steps, orders = (
        case.domain.degree,
        case.time.steps or _CONTROLLED_STEPS,
        len(case.orders),
    )
    share = machine.ranks_on_node / machine.ranks
    unknowns = (vertices or cells / _CELLS_PER_VERTEX[dimension]) * degree**dimension
    exact = case.solver.history == "exact"
    history = steps if exact else min(steps, 23 + 3 * math.log(steps))
    if case.time.steps is None:
        history = _CONTROLLED_VECTORS / orders
    basis = _BASIS_VECTORS * (1 if case.solver.engine == "full" else orders + 2)
    columns = 4 + len(case.regions) + 2 * len(case.boundary)
    columns += len(case.output.probes) + len(case.output.averages)
    mesh = share * unknowns * (_PER_UNKNOWN[dimension][degree - 1] + 8 * basis)
    if case.domain.file or case.domain.vertices:  # made or read whole, on one rank
        mesh = max(mesh, cells * _GMSH_PER_CELL)
    sums = share * unknowns * 8 * history * orders
    return {
        "mesh": mesh if exact else mesh + sums,
        "exact history": sums if exact else 0.0,
        # Every rank holds the series, the copy that is returned, the times and the weights.
        "series": machine.ranks_on_node * steps * 8.0 * (2 * columns + 4 * orders + 2),
        "ranks": machine.ranks_on_node * _PER_RANK,
    }


def check_memory(
    case: Case, machine: Machine, cells: float, dimension: int, vertices: float | None = None
) -> None:
    """Refuse a run that cannot fit. Does not communicate."""
    needs = expected_bytes(case, machine, cells, dimension, vertices)
    limit = allowed_bytes(case, machine)
    if sum(needs.values()) <= limit:
        return
    remedy = {
        "mesh": "Coarsen the mesh (domain.cells or domain.mesh_size) or use more nodes",
        "exact history": 'Use solver.history = "fast", fewer cells or more nodes',
        "ranks": "Use fewer ranks on each node",
        "series": "Lower time.steps",
    }[max(needs, key=needs.__getitem__)]
    raise TooLargeError(
        f"this run needs about {gigabytes(sum(needs.values()))} of memory on a node that has "
        f"{gigabytes(limit)} ({cells:.3g} cells, {case.time.describe()}). {remedy}; "
        "or set solver.memory_gb to what each node can really give."
    )


def gigabytes(size: float) -> str:
    return (
        f"{size / _GB:,.{1 if size >= _GB else 2}f} GB"
        if size < 1e6 * _GB
        else f"{size / _GB:.2g} GB"
    )
