"""Solve on your own DOLFINx mesh, with its tags, and with Python functions as data.

A solute enters a wall of two layers from the left, and is washed off on the right.
The values are illustrative. Run it with `python own_mesh.py`, or under `mpirun`.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes

import subdiffx

LINING, INNER, OUTER = 1, 10, 20

# Any mesh will do. This one has quadrilaterals, and is finer towards x = 0.
mesh = meshes.create_unit_square(MPI.COMM_WORLD, 32, 8, meshes.CellType.quadrilateral)
mesh.geometry.x[:, 0] **= 2

lining = meshes.locate_entities(mesh, 2, lambda x: x[0] < 0.25 + 1e-9)
cell_tags = meshes.meshtags(mesh, 2, lining, np.full(len(lining), LINING, dtype=np.int32))

sides = meshes.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], np.round(x[0])))
is_inner = np.isin(sides, meshes.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9))
facet_tags = meshes.meshtags(mesh, 1, sides, np.where(is_inner, INNER, OUTER).astype(np.int32))

domain = subdiffx.wrap_mesh(
    mesh,
    cell_tags,
    facet_tags,
    region_names={"lining": LINING},
    boundary_names={"inner": INNER, "outer": OUTER},
)


def surface(x, t):
    """Functions take points as DOLFINx gives them, in an array of shape (3, n)."""
    return (1 + 0.5 * np.cos(np.pi * x[1])) * (1 - np.exp(-5 * t))


# The keywords are the tables of a case file.
case = subdiffx.Case(
    equation={"alpha": 0.7, "diffusivity": 1.0},
    regions={"lining": {"diffusivity": 0.2}},
    boundary={"inner": {"value": surface}, "outer": {"transfer": 4}, "default": {"inflow": 0}},
    time={"end": 2.0},
)

# `subdiffx.steps` yields each row instead, and `subdiffx.run` writes the output folder.
result = subdiffx.solve(case, domain=domain)

# result.u is a DOLFINx Function; result.series holds NumPy arrays, the same on every rank.
if mesh.comm.rank == 0:
    for name in ("mass", "flux_outer", "released_outer"):
        print(f"{name} = {result.series[name][-1]:.6f}")
