"""Count the warnings about the mesh on random stacks of layers, by their true error.

Run as `PYTHONPATH=tests python benchmarks/mesh_warnings.py`.
"""

import logging
from itertools import pairwise

import numpy as np

import subdiffx
from layered import Stack

RUNS = 150
ROWS = [0.1, 0.3, 1.0]
MINOR = 0.02  # a boundary with less of the largest flux is judged against that


def random_stack(random: np.random.Generator, cells: int) -> Stack:
    """The layers end on nodes, so all the error is that of thin profiles."""
    count = random.integers(1, 4)
    inner = np.sort(random.choice(np.arange(1, cells), count - 1, replace=False))
    ends = [{"value": 0}, {"value": 1}, {"transfer": 10 ** random.uniform(-2, 2)}, {"inflow": 0}]
    initial = random.uniform(0.1, 0.9, count) * (random.random(count) < 0.7)
    return Stack(
        alpha=min(random.uniform(0.2, 1.25), 1.0),
        edges=[0.0, *(inner / cells).tolist(), 1.0],
        diffusivity=(10 ** random.uniform(-4.5, 0, count)).tolist(),
        initial=[*initial[:-1].tolist(), 0.5],
        ends={"xmin": ends[random.integers(4)], "xmax": ends[random.integers(3)]},
        decay=float(random.random() < 0.2) * 10 ** random.uniform(-1, 3),
        probes={"p": random.uniform(0, random.choice([0.05, 1]))},
    )


def true_error(stack: Stack, series: dict[str, np.ndarray]) -> float:
    errors, sizes = stack.errors(series)
    exact = stack.series(ROWS)
    for name in stack.ends:
        counts = np.abs(exact[f"flux_{name}"]) > MINOR * sizes[f"flux_{name}"]
        for column in (f"flux_{name}", f"released_{name}"):
            sizes[column] = np.where(counts, np.abs(exact[column]), sizes[column])
    return float(max((errors[name] / sizes[name]).max() for name in errors))


def main() -> None:
    logging.disable(logging.WARNING)
    random, found = np.random.default_rng(2), []
    for _ in range(RUNS):
        cells, degree = int(random.choice([16, 32, 64, 128])), int(random.choice([1, 1, 2, 3]))
        stack = random_stack(random, cells)
        case = stack.case({"end": 1, "tolerance": 1e-3}, ROWS, cells=cells, degree=degree)
        result = subdiffx.solve(case)
        warned = any(each.startswith("the mesh") for each in result.summary["warnings"])
        found.append((true_error(stack, result.series), warned))
    for low, high in pairwise([0, 0.01, 0.03, 0.1, np.inf]):
        warnings = [warned for error, warned in found if low <= error < high]
        print(f"error {low:.0%} to {high:.0%}: {sum(warnings)} of {len(warnings)} warned")


if __name__ == "__main__":
    main()
