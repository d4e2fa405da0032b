"""Prints the time errors, as JSON, of saved fields and of our runs with given step counts.

    python precision.py CELLS STEPS,STEPS,... [FIELD.npy ...]

An error is the L2 distance at t = 1 from a run of 20,000 steps on the same mesh, divided by the
norm of the initial data, as in the tables of Jin, Li and Zhou.
"""

import json
import sys
from pathlib import Path

import subdiffx

from mpi4py import MPI  # noqa: F401  # isort: skip

import numpy as np
import ufl
from dolfinx import fem

cells = int(sys.argv[1])
case = subdiffx.load_case(
    Path(__file__).with_name("rough.toml"), {"domain.cells": cells, "solver.engine": "reduced"}
)
workspace = subdiffx.Workspace()
reference = workspace.solve(case.updated({"time.steps": 20_000})).u
x, y, _ = reference.function_space.tabulate_dof_coordinates().T
place = np.argsort(np.lexsort((np.round(x * cells), np.round(y * cells))))
gap = fem.Function(reference.function_space)
square = fem.form(gap**2 * ufl.dx)


def error(values):
    gap.x.array[:] = values - reference.x.array
    return float(np.sqrt(fem.assemble_scalar(square) / 0.5))


ours = [subdiffx.solve(case.updated({"time.steps": int(n)})).u for n in sys.argv[2].split(",")]
errors = [error(u.x.array) for u in ours] + [error(np.load(path)[place]) for path in sys.argv[3:]]
print(json.dumps(errors))
