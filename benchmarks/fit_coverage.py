"""How often the 95% intervals of `fit` hold the truth.

    python benchmarks/fit_coverage.py [--trials 2000] [--seed 0] [--noise constant] [--solver]

The curves are those of a layer 0 < x < 1 that is sealed at x = 1, from its Laplace transform.
The transform also stands in for the solver in the search, which makes a trial take milliseconds
and leaves only the statistics to test. With --solver, each trial is a whole `subdiffx.fit`.
"""

import argparse

import numpy as np

import subdiffx
from subdiffx.fitting.anomaly import fit_ordinary, judge
from subdiffx.fitting.measurements import Curve
from subdiffx.fitting.objective import Objective
from subdiffx.fitting.points import Points
from subdiffx.fitting.starts import find_minima
from subdiffx.fitting.variables import choose_variables
from subdiffx.fitting.verdict import summarise

TIMES = np.arange(1, 41) / 20
KEYS = ("equation.alpha", "parameters.D")
NOISES = {
    "constant": "1% of the curve's largest value, not stated in the data",
    "relative": "1% of each value, not stated in the data",
    "stated": "1% of each value, given as standard deviations",
}
# For each column: u at the start, u at x = 0, and s times the transform, with q^2 = s^alpha / D.
EXPERIMENTS = {
    "mass": (1, 0, lambda q: 1 - np.tanh(q) / q),
    "probe_far": (0, 1, lambda q: 2 * np.exp(-q) / (1 + np.exp(-2 * q))),
}


def invert(transform, times, nodes=24):
    """The trapezoidal rule on the parabola s = n (0.1309 - 0.1194 a^2 + 0.25 i a) / t."""
    angles = np.pi * (2 * np.arange(nodes)[:, None] + 1 - nodes) / nodes
    z = nodes * (0.1309 - 0.1194 * angles**2 + 0.25j * angles)
    slopes = 0.25j - 2 * 0.1194 * angles
    return (np.exp(z) * transform(z / times) * slopes).sum(axis=0).imag / times


def closed_form(column, alpha, diffusivity):
    shape = EXPERIMENTS[column][2]
    return invert(lambda s: shape(s ** (alpha / 2) / np.sqrt(diffusivity)) / s, TIMES)


def layer(column, alpha, diffusivity):
    initial, value, _ = EXPERIMENTS[column]
    return subdiffx.Case(
        parameters={"D": diffusivity},
        domain={"shape": "interval", "cells": 20, "degree": 2},
        equation={"alpha": alpha, "diffusivity": "D", "initial": initial},
        boundary={"xmin": {"value": value}, "xmax": {"inflow": 0}},
        time={"end": TIMES[-1], "steps": 400},
        output={"probes": {"far": [1.0]}},
    )


def fit_transform(case, column, values, deviations):
    def predict(changes, like=None):
        return closed_form(column, *(changes[key] for key in KEYS))

    variables = choose_variables(case, KEYS, {}, cases=[case], defaults={})
    points = Points({column: Curve(column, TIMES, values, deviations)})
    first = predict({key: case.get(key) for key in KEYS})
    objective = Objective(variables, points, predict, 1e-9, first)
    minima = find_minima(objective, lambda *_: None, None, cheap=False)
    test = judge(objective, minima[0], fit_ordinary(objective, minima[0], {}))
    return summarise(objective, minima) | {"anomalous": test}


def trial(number, alpha, arguments):
    random = np.random.default_rng([arguments.seed, number])
    column = list(EXPERIMENTS)[number % 2]
    diffusivity = 0.5 * 2 ** random.uniform(-1, 1)
    exact = closed_form(column, alpha, diffusivity)
    constant = arguments.noise == "constant"
    # No instrument has a relative error of 1% on a signal that has yet to arrive.
    deviations = np.maximum(0.01 * (np.full(len(exact), exact.max()) if constant else exact), 1e-4)
    values = exact + deviations * random.standard_normal(len(exact))
    stated = deviations if arguments.noise == "stated" else None
    start = layer(column, 0.5, diffusivity * (100, 0.01)[number // 2 % 2])
    truth = dict(zip(KEYS, (alpha, diffusivity), strict=True))
    if not arguments.solver:
        return truth, fit_transform(start, column, values, stated)
    data = {"t": TIMES, column: values} | ({} if stated is None else {"std": stated})
    return truth, subdiffx.fit(start, data, KEYS).summary


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--noise", choices=NOISES, default="constant")
    parser.add_argument("--alpha", type=float, help="the true one; by default 0.2 to 0.95")
    parser.add_argument("--solver", action="store_true", help="fit with finite elements")
    arguments = parser.parse_args()
    count = arguments.trials
    orders = [arguments.alpha] * count if arguments.alpha else np.linspace(0.2, 0.95, count)
    trials = [trial(number, float(alpha), arguments) for number, alpha in enumerate(orders)]

    print(f"{count} trials of {len(TIMES)} points; noise {NOISES[arguments.noise]}")
    print(f"Exact intervals would hold the truth in 95 +- {np.sqrt(95 * 5 / count):.1f}% of them.")
    for key in KEYS:
        entries = [(truth[key], summary["parameters"][key]) for truth, summary in trials]
        inside = [entry["interval"][0] <= true <= entry["interval"][1] for true, entry in entries]
        scores = [(entry["value"] - true) / entry["stderr"] for true, entry in entries]
        print(
            f"{key}: {np.mean(inside):.1%}; error / stderr has mean {np.mean(scores):+.2f} "
            f"and standard deviation {np.std(scores):.2f}"
        )
    summaries = [summary for _, summary in trials]
    print(f"converged: {sum(summary['converged'] for summary in summaries)}")
    print(f"with warnings: {sum(bool(summary['warnings']) for summary in summaries)}")
    print(f"alpha < 1 supported: {sum(bool(s['anomalous']['supported']) for s in summaries)}")


if __name__ == "__main__":
    main()
