"""Whether the warnings about equal steps come when they should, on seeded random problems.

Usage: python benchmarks/equal_steps.py [--seed N] [--count N]. The rows are compared with Laplace
inversion of the same mesh's modes, against the largest of their kind in that row or a later one.
"""

import argparse
import logging
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

import subdiffx
from subdiffx.stepping.kinds import kind_of

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import modal

BANDS = (0, 0.03, 0.3, np.inf)


def worst_error(problem, series):
    exact, worst = problem.exact()[0], 0.0
    for name, column in exact.items():
        size = np.abs([exact[each] for each in exact if kind_of(each) == kind_of(name)]).max(axis=0)
        peak = max(size.max(), 0.0 if name.startswith("flux") else abs(series[name][0]))
        later = np.maximum(np.maximum.accumulate(size[::-1])[::-1], 0.01 * peak + 1e-9)
        worst = max(worst, (np.abs(series[name][1:] - column) / later).max())
    return worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--count", type=int, default=100)
    arguments = parser.parse_args()
    logging.getLogger("subdiffx").setLevel(logging.ERROR)
    errors, warned = np.zeros(arguments.count), np.zeros(arguments.count, bool)
    for index in range(arguments.count):
        problem, steps = modal.random_problem([arguments.seed, index]), (25, 50, 100)[index % 3]
        problem.rows = [problem.end * (n / steps) for n in range(1, steps + 1)]
        changes = {"time.steps": steps, "output.rows": None}
        result = subdiffx.solve(subdiffx.Case(**problem.tables()).updated(changes))
        errors[index] = worst_error(problem, result.series)
        warned[index] = any("steps" in warning for warning in result.summary["warnings"])
        if errors[index] < BANDS[1] if warned[index] else errors[index] > BANDS[2]:
            print(
                f"{index}: {errors[index]:.2g} off, {'with a' if warned[index] else 'no'} warning"
            )
    for low, high in pairwise(BANDS):
        band = (low <= errors) & (errors < high)
        print(f"worst error from {low} to {high}: {warned[band].sum()} of {band.sum()} warned")


if __name__ == "__main__":
    main()
