import launch

COMPARISON = """
    import json
    import numpy as np
    import subdiffx
    from mpi4py import MPI

    def spot(x, t):
        return np.exp(-30 * ((x[0] - 0.2 - 0.6 * t) ** 2 + (x[1] - 0.5) ** 2))

    def solve(source, engine):
        return subdiffx.solve(subdiffx.Case(
            domain={"shape": "rectangle", "cells": 46},
            equation={"alpha": 0.6, "source": source},
            boundary={"xmin": {"value": "exp(y - t) - exp(y)"}, "default": {"inflow": 0}},
            time={"end": 1, "steps": 30},
            solver={"engine": engine},
        ))

    ours = solve("exp(-30 * ((x - 0.2 - 0.6 * t)^2 + (y - 0.5)^2))", "reduced")
    plain = solve(spot, "full").series
    gaps = [abs(ours.series[name] - plain[name]).max() for name in ("mass", "flux_xmin")]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([ours.summary["engine"], max(gaps)]))
"""


def test_a_compressed_source_runs_reduced_and_matches_one_integrated_at_each_step():
    engine, gap = launch.script(COMPARISON, ranks=2)
    assert engine == "reduced"
    assert gap < 1e-8
