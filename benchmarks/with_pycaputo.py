"""The problem of rough.toml with pycaputo in its best form, on the same finite elements.

    python with_pycaputo.py CELLS STEPS FIELD.npy

The trapezoidal method on a graded grid, with a sparse factorisation for the implicit equation.
Saves the nodal values at t = 1, and prints their L2 norm.
"""

import sys
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import Trapezoidal
from pycaputo.stepping import evolve
from scipy.sparse.linalg import splu

cells, steps = map(int, sys.argv[1:3])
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


control = make_graded_controller(0.0, 1.0, nsteps=steps, r=3)
method = SparseTrapezoidal(
    ds=(CaputoDerivative(0.5),) * len(inner),
    control=control,
    source=lambda t, values: -solve_mass(stiffness @ values),
    source_jac=None,
    y0=(initial,),
)
for event in evolve(method, dtinit=control.dtinit):
    if isinstance(event, StepCompleted):
        last = event

final = np.zeros(len(x))
final[inner] = last.y
np.save(sys.argv[3], final[np.lexsort((np.round(x * cells), np.round(y * cells)))])
print(f"{last.t:.12f} {np.sqrt(last.y @ (mass @ last.y)):.12e}")
