"""The values of the unknowns at t = 0."""

from collections.abc import Mapping

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.case import Case
from subdiffx.fem import projection
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.baths import Bath, fill_baths
from subdiffx.fem.boundary import Boundaries
from subdiffx.fem.data import Field, reuse_key
from subdiffx.fem.materials import Materials
from subdiffx.fem.system import System
from subdiffx.runtime.arrays import Floats


def initial_values(
    case: Case,
    assembler: Assembler,
    data: Field,
    system: System,
    materials: Materials,
    boundaries: Boundaries,
    baths: Mapping[str, Bath],
    body_capacities: tuple[Matrix, ...],
) -> Floats:
    method, weighted = case.equation.projection, materials.uneven or bool(baths)

    def build() -> Floats:
        fixed = system.lift.at(0.0)
        if method == "interpolate":
            with np.errstate(invalid="ignore"):  # a bath need not have a node
                values = projection.interpolate(assembler.space, data)
            for bath in baths.values():
                values[bath.unit > 0] = bath.start
            return np.where(system.free, values, fixed)
        if method == "ritz":
            return projection.project_ritz(
                assembler, data, system.stiffness, materials, boundaries, fixed
            )
        if not weighted:
            return projection.project_l2(assembler, data, system.free, fixed)
        values = projection.project_weighted(assembler, data, system, materials, fixed)
        return values + fill_baths(system, body_capacities[0], baths) if baths else values

    products = {"ritz": system.stiffness, "l2": weighted and system.capacities}
    starts = tuple(bath.start for bath in baths.values())
    conditions = (boundaries.selection, *boundaries.values.values(), starts)
    key = reuse_key((data, method, conditions, products.get(method)))
    return assembler.space.remember("initial", key, build)
