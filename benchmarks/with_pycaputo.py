"""The problem of rough.toml with pycaputo in its best form, on the same finite elements.

    python with_pycaputo.py CELLS graded STEPS
    python with_pycaputo.py CELLS geometric STEPS_IN_LAST_ROW

The trapezoidal method, with a sparse factorisation for the implicit equation. The graded grid is
the better for t = 1 alone. The geometric one passes through ten rows a decade from t = 1e-6, with
its steps shared out so that the rows err about alike. Prints t, mass and L2 norm of each, as JSON.
"""

import json
import math
import sys
from dataclasses import dataclass
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from pycaputo.controller import GivenStepController
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import Trapezoidal
from pycaputo.stepping import evolve
from scipy.sparse.linalg import splu

cells, grid, count = int(sys.argv[1]), sys.argv[2], int(sys.argv[3])
domain = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
space = fem.functionspace(domain, ("Lagrange", 1))
x, y, _ = space.tabulate_dof_coordinates().T
inner = np.flatnonzero(np.minimum(np.minimum(x, 1 - x), np.minimum(y, 1 - y)) > 1e-9)
u, phi = ufl.TrialFunction(space), ufl.TestFunction(space)


def matrix(form):
    return fem.assemble_matrix(fem.form(form)).to_scipy()[inner][:, inner].tocsc()


def factorise(operator):
    options = {"SymmetricMode": True}
    return splu(operator, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


mass = matrix(u * phi * ufl.dx)
stiffness = matrix(ufl.dot(ufl.grad(u), ufl.grad(phi)) * ufl.dx)
left_half = ufl.conditional(ufl.SpatialCoordinate(domain)[0] <= 0.5, 1.0, 0.0)
solve_mass = factorise(mass)
initial = solve_mass(fem.assemble_vector(fem.form(left_half * phi * ufl.dx)).array[inner])


@dataclass(frozen=True)
class SparseTrapezoidal(Trapezoidal):
    def solve(self, t, y0, c, r):
        return factorise(mass + float(np.ravel(c)[0]) * stiffness)(mass @ r)


if grid == "graded":
    parts = [np.linspace(0, 1, count + 1)[1:] ** 3]
else:
    ends = np.geomspace(1e-6, 1, 61)
    parts = [1e-6 * np.linspace(0, 1, count + 1)[1:] ** 2] + [
        np.geomspace(start, end, math.ceil(count * end**0.15) + 1)[1:]
        for start, end in pairwise(ends)
    ]
times = np.concatenate([[0.0], *parts])
control = GivenStepController(
    tstart=0.0, tfinal=None, nsteps=len(times) - 1, timesteps=np.diff(times)
)
method = SparseTrapezoidal(
    ds=(CaputoDerivative(0.5),) * len(inner),
    control=control,
    source=lambda t, values: -solve_mass(stiffness @ values),
    source_jac=None,
    y0=(initial,),
)
volumes = fem.assemble_vector(fem.form(phi * ufl.dx)).array[inner]
rows = [
    (float(event.t), volumes @ event.y, np.sqrt(event.y @ (mass @ event.y)))
    for event in evolve(method, dtinit=times[1])
    if isinstance(event, StepCompleted)
]
print(json.dumps([rows[n] for n in np.cumsum([len(part) for part in parts])]))
