import json

import pytest

import launch
import meshes

# No form is compiled: a function that the coarse space holds must arrive unchanged.
CARRY = """
import json, sys
from mpi4py import MPI
import numpy as np
from subdiffx import Case
from subdiffx.convergence.nesting import Patchwork
from subdiffx.convergence.solutions import Solution
from subdiffx.fem.space import Space
from subdiffx.meshing import load_domain

comm, misses = MPI.COMM_WORLD, []
for table in json.loads(sys.argv[1]):
    case = Case(domain=table, equation={"alpha": 0.5}, time={"end": 1, "steps": 1})
    coarse, middle, fine = (
        Space(load_domain(case, comm, refinements=k).mesh, table["degree"]) for k in range(3)
    )

    def carry(space, values, start, target, end):
        return Patchwork.of(case, Solution(space, None, values, 0), start).on(case, target, end)

    def points(space):
        return space.function_space.tabulate_dof_coordinates()[: space.owned] / coarse.extent

    def smooth(space):
        return (points(space) @ [0.5, 0.3, 0.2]) ** (1 if "ball" in str(table) else space.degree)

    # A polynomial shows that the points are right, and noise that the parents are.
    noise = np.random.default_rng(comm.rank).random(coarse.owned)
    gaps = [
        carry(coarse, smooth(coarse), 0, fine, 2) - smooth(fine),
        carry(coarse, noise, 0, fine, 2)
        - carry(middle, carry(coarse, noise, 0, middle, 1), 1, fine, 2),
    ]
    misses.append(max(comm.allgather(float(np.abs(gaps).max(initial=0)))))
if comm.rank == 0:
    print(json.dumps(misses))
"""
BALL = """
SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};
Mesh.ElementOrder = 2; Mesh.MeshSizeMin = 0.9; Mesh.MeshSizeMax = 0.9;
"""


def test_solutions_reach_finer_meshes_unchanged_on_two_ranks(tmp_path):
    quads = meshes.SQUARE.replace("{1, 1, 0}", "{1.5, 1.2, 0}") + "Recombine Surface{1};"
    quads = meshes.write_msh(tmp_path / "quads.msh", quads + "Mesh.MeshSizeMax = 0.5;")
    ball = meshes.write_msh(tmp_path / "ball.msh", BALL)
    shell = meshes.write_msh(tmp_path / "ball-shell.msh", BALL + "Physical Surface(1) = {1};")
    tables = [
        {"shape": "interval", "cells": 1, "degree": 3},  # one rank has no cell
        {"shape": "rectangle", "cells": [3, 2], "bounds": [[1e-6, 3e-6], [0, 1e-6]], "degree": 3},
        {"shape": "box", "cells": [2, 1, 3], "degree": 3},
        {"shape": "polygon", "vertices": [[0, 0], [2, 0], [1, 1]], "mesh_size": 1, "degree": 2},
        {"file": str(quads), "scale": 1e-9, "degree": 2},
        {"file": str(ball), "scale": 1e-6, "degree": 2},
        {"file": str(shell), "degree": 2},
    ]
    assert launch.script(CARRY, json.dumps(tables), ranks=2) == pytest.approx([0] * 7, abs=1e-10)
