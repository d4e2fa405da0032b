"""Whether error-controlled steps meet their tolerance, on seeded random problems.

Usage: python benchmarks/tolerance.py [--seed N] [--count N] [--engine NAME]. Each problem is solved
at one tolerance from 1e-3 to 1e-7, and compared with Laplace inversion of the same mesh's modes.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import subdiffx
from subdiffx.runtime.parallel import hushed

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import modal

TOLERANCES = (1e-5, 1e-3, 1e-5, 1e-7, 1e-5, 1e-4, 1e-5, 1e-6)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2031)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    ratios, costs, repeated, stopped = [], [], 0, 0
    for index in range(arguments.count):
        problem, tolerance = modal.random_problem([arguments.seed, index]), TOLERANCES[index % 8]
        changes = {"time.tolerance": tolerance, "solver.engine": arguments.engine}
        started = time.perf_counter()
        try:
            with hushed():  # the coarse meshes are on purpose
                result = subdiffx.solve(subdiffx.Case(**problem.tables()).updated(changes))
        except subdiffx.SolverError as error:
            print(f"{index}: stopped: {error}")
            stopped += 1
            continue
        seconds, summary = time.perf_counter() - started, result.summary
        errors = modal.errors(problem, result.series)
        worst = max(errors, key=lambda name: errors[name].max())
        ratios.append(errors[worst].max() / tolerance)
        cost = summary["steps_accepted"] + summary["steps_rejected"], summary["ksp_solves"]
        repeated += summary["repeats"] > 0
        if tolerance == 1e-5 and len(problem.rows) == 31:
            costs.append(cost)
        if arguments.verbose or ratios[-1] > 1:
            print(
                f"{index}: {ratios[-1]:.2f} of {tolerance:g} in {worst}, "
                f"row {errors[worst].argmax()} of {len(problem.rows)}; "
                f"alpha {problem.orders}, {cost[0]} steps tried, "
                f"{summary['steps_rejected']} rejected, {cost[1]} linear solves, "
                f"{summary['repeats']} repeats, {seconds:.2f} s"
            )
    within = np.sum(np.array(ratios) <= 1)
    print(f"{within} of {arguments.count} within the tolerance; {stopped} stopped with an error")
    print(f"error / tolerance: median {np.median(ratios):.2f}, largest {max(ratios):.2f}")
    print(f"{repeated} were repeated with stricter steps")
    steps, solves = np.median(costs, axis=0)
    print(
        f"at 1e-5 over six decades ({len(costs)} problems), the median run tried {steps:.0f} steps"
    )
    print(f"and made {solves:.0f} linear solves")


if __name__ == "__main__":
    main()
