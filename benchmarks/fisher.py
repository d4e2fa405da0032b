"""The baseline for reactions: fisher.toml as a careful DOLFINx user solves it.

    [mpirun -n P] python fisher.py CELLS STEPS

Corrected Crank-Nicolson with one Cholesky factorisation for the whole run, a compiled form for the
reaction, an extrapolated guess and Anderson acceleration. The history is one matrix product.
Prints the mass at t = 1.
"""

import sys

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy.special import binom

ALPHA, DIFFUSIVITY, GROWTH, TOLERANCE = 0.7, 0.01, 5.0, 1e-9
cells, steps = map(int, sys.argv[1:3])
comm, theta = MPI.COMM_WORLD, ALPHA / 2

domain = mesh.create_unit_square(comm, cells, cells)
space = fem.functionspace(domain, ("Lagrange", 1))
size = space.dofmap.index_map.size_local
trial, phi, u = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)


class Operator:
    """An assembled form that multiplies and solves NumPy arrays."""

    def __init__(self, form, **solver):
        self.mat = petsc.assemble_matrix(fem.form(form))
        self.mat.assemble()
        self.given, self.found = self.mat.createVecs()
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOperators(self.mat)
        options = PETSc.Options()
        for name, value in solver.items():
            options[name] = value
        self.ksp.setFromOptions()

    def __matmul__(self, values):
        self.given.array[:] = values
        self.mat.mult(self.given, self.found)
        return self.found.array.copy()

    def solve(self, values):
        self.given.array[:] = values
        self.ksp.solve(self.given, self.found)
        return self.found.array.copy()


def load(form):
    assembled = fem.assemble_vector(form)
    assembled.scatter_reverse(la.InsertMode.add)
    return assembled.array[:size].copy()


def anderson(iterates, updates):
    """The mixture of the iterates whose update is least."""
    gaps = updates[:-1] - updates[-1]
    gram = comm.allreduce(gaps @ np.vstack([gaps, updates[-1]]).T)
    shares = np.linalg.lstsq(gram[:, :-1], -gram[:, -1], rcond=1e-14)[0]
    return iterates[-1] + shares @ (iterates[:-1] - iterates[-1])


weights = steps**ALPHA * (-1.0) ** np.arange(steps + 1) * binom(ALPHA, np.arange(steps + 1))
inertia = trial * phi * ufl.dx
diffusion = DIFFUSIVITY * ufl.dot(ufl.grad(trial), ufl.grad(phi)) * ufl.dx
stiffness = Operator(diffusion)
mass = Operator(inertia, ksp_type="cg", pc_type="jacobi", ksp_rtol=1e-13)
step = Operator(
    weights[0] * inertia + (1 - theta) * diffusion,
    ksp_type="preonly",
    pc_type="cholesky",
    pc_factor_mat_solver_type="mumps",
)
growth = fem.form(GROWTH * u * (1 - u) * phi * ufl.dx)


def reaction(values):
    u.x.array[:size] = values
    u.x.scatter_forward()
    return load(growth)


x, y = ufl.SpatialCoordinate(domain)
disc = ufl.conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.04, 1.0, 0.0)
initial = mass.solve(load(fem.form(disc * phi * ufl.dx(degree=4))))
changes = np.zeros((steps + 1, size))
forcing = first_forcing = reaction(initial) - stiffness @ initial
correction = {1: 0.5 - 0.75 * ALPHA, 2: 0.25 * ALPHA}
for n in range(1, steps + 1):
    rhs = mass @ (weights[0] * initial - weights[n:0:-1].copy() @ changes[:n])
    rhs += theta * forcing + correction.get(n, 0.0) * first_forcing
    allowed = (TOLERANCE / n**ALPHA) ** 2 * comm.allreduce(rhs @ rhs)
    back = np.arange(1, np.clip(n // 6, 1, 6) + 1)
    current = initial - ((-1.0) ** back * binom(len(back), back)) @ changes[n - back]
    iterates, updates = [], []
    for _ in range(50):
        rate = reaction(current)
        residual = rhs + (1 - theta) * rate - step @ current
        if comm.allreduce(residual @ residual) < allowed:
            break
        updates.append(step.solve(residual))
        iterates.append(current + updates[-1])
        current = anderson(np.array(iterates), np.array(updates)) if updates[1:] else iterates[0]
    else:
        sys.exit(f"step {n} does not converge")
    changes[n], forcing = current - initial, rate - stiffness @ current

amount = comm.allreduce((mass @ current).sum())
if comm.rank == 0:
    print(f"{amount:.12e}")
