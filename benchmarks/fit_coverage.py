"""How often the 95% intervals of `fit` hold the truth.

    python benchmarks/fit_coverage.py [--trials 100] [--seed 0] [--noise constant]

The curves are those of a layer 0 < x < 1 that is sealed at x = 1. They come from its Laplace
transform, inverted by mpmath, so the solver has no part in them.
"""

import argparse

import mpmath
import numpy as np

import subdiffx

TIMES = np.arange(1, 41) / 20
STEPS = 400
NOISES = {
    "constant": "1% of the curve's largest value, not stated in the data",
    "relative": "1% of each value, not stated in the data",
    "stated": "1% of each value, given as standard deviations",
}
# For each column: u at the start, u at x = 0, and s times the transform, with q^2 = s^alpha / D.
EXPERIMENTS = {
    "mass": (1, 0, lambda q: 1 - mpmath.tanh(q) / q),
    "probe_far": (0, 1, lambda q: 1 / mpmath.cosh(q)),
}


def closed_form(column, alpha, diffusivity):
    def transform(s):
        return EXPERIMENTS[column][2](s ** (alpha / 2) / mpmath.sqrt(diffusivity)) / s

    return np.array([float(mpmath.invertlaplace(transform, t, degree=20)) for t in TIMES])


def layer(column, alpha, diffusivity):
    initial, value, _ = EXPERIMENTS[column]
    return subdiffx.Case(
        parameters={"D": diffusivity},
        domain={"shape": "interval", "cells": 40, "degree": 2},
        equation={"alpha": alpha, "diffusivity": "D", "initial": initial},
        boundary={"xmin": {"value": value}, "xmax": {"inflow": 0}},
        time={"end": TIMES[-1], "steps": STEPS},
        output={"probes": {"far": [1.0]}},
    )


def trial(number, alpha, seed, noise):
    random = np.random.default_rng([seed, number])
    column = list(EXPERIMENTS)[number % 2]
    diffusivity = 0.5 * 2 ** random.uniform(-1, 1)
    exact = closed_form(column, alpha, diffusivity)
    deviations = 0.01 * (np.full(len(exact), exact.max()) if noise == "constant" else exact)
    # No instrument has a relative error of 1% on a signal that has yet to arrive.
    deviations = np.maximum(deviations, 1e-4)
    data = {"t": TIMES, column: exact + deviations * random.standard_normal(len(exact))}
    if noise == "stated":
        data["std"] = deviations
    start = layer(column, 0.5, diffusivity * (10, 0.1)[number // 2 % 2])
    truth = {"equation.alpha": alpha, "parameters.D": diffusivity}
    result = subdiffx.fit(start, data, list(truth))
    ours = subdiffx.solve(layer(column, alpha, diffusivity)).series
    bias = (np.interp(TIMES, ours["t"], ours[column]) - exact) / deviations
    return truth, result, np.sqrt(np.mean(bias**2))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--noise", choices=NOISES, default="constant")
    arguments = parser.parse_args()
    orders = np.linspace(0.2, 0.95, arguments.trials).tolist()
    trials = [trial(*each, arguments.seed, arguments.noise) for each in enumerate(orders)]

    print(f"{len(trials)} trials of {len(TIMES)} points; noise {NOISES[arguments.noise]}")
    for key in trials[0][0]:
        entries = [(truth[key], result.summary["parameters"][key]) for truth, result, _ in trials]
        inside = sum(
            entry["interval"][0] <= true <= entry["interval"][1] for true, entry in entries
        )
        scores = [(entry["value"] - true) / entry["stderr"] for true, entry in entries]
        print(
            f"{key}: the truth is inside {inside} intervals; error / stderr has mean "
            f"{np.mean(scores):+.2f} and standard deviation {np.std(scores):.2f}"
        )
    results = [result for _, result, _ in trials]
    solves = [result.summary["solves"] for result in results]
    print(f"converged: {sum(result.converged for result in results)}")
    print(f"with warnings: {sum(bool(result.warnings) for result in results)}")
    print(f"solves per fit: median {np.median(solves):.0f}, most {max(solves)}")
    print(f"discretisation error / noise, rms: at most {max(bias for *_, bias in trials):.3f}")


if __name__ == "__main__":
    main()
