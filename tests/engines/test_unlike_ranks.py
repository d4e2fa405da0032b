"""Ranks on different processors round differently, and must still take the same branches."""

import pytest

import launch

# Rank 1's small norms are spoilt far beyond rounding, so that every decision would differ.
SCRIPT = """
import faulthandler, json
from mpi4py import MPI
import numpy as np
import subdiffx
from subdiffx.engines.reduced import ReducedEngine

faulthandler.dump_traceback_later(90, exit=True)

def masses():
    return [
        subdiffx.solve(subdiffx.Case(
            domain={"shape": "interval", "cells": 40},
            equation={"alpha": 0.5, "initial": "x < 0.5"},
            boundary={"xmax": {"value": 0}, "default": {"inflow": 0}},
            time={"end": 1, **steps},
            solver={"engine": "reduced"},
        )).series["mass"][-1]
        for steps in ({"steps": 20}, {"tolerance": 1e-3})
    ]

alike = masses()
if MPI.COMM_WORLD.rank == 1:
    start, norms = ReducedEngine.__init__, ReducedEngine.norms

    def spoilt_start(self, *arguments):
        start(self, *arguments)
        self._ones *= 0

    ReducedEngine.__init__ = spoilt_start
    ReducedEngine.norms = lambda self, rows: norms(self, rows) * 1e6 ** np.arange(len(rows))
unlike = masses()
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([alike, unlike]))
"""


def test_rank_0_decides_for_all():
    alike, unlike = launch.script(SCRIPT, ranks=2)
    assert unlike == pytest.approx(alike, rel=1e-12)
