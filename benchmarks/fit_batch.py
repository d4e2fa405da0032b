"""Times the fit of alpha and D to every curve in a table of release experiments.

    python benchmarks/fit_batch.py Dataset_17_feat.csv [--ranks 2] [--every 1]

The file is few_shot_models/Dataset_17_feat.csv of github.com/aspuru-guzik-group/
long-acting-injectables (Bannigan et al., MIT licence), with 181 curves. Each is fitted as a long
cylinder in a perfect sink, and compared with a fit of that model's Laplace transform.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from fit_coverage import invert
from scipy.optimize import least_squares
from scipy.special import ive

RADIUS = 0.692
TARGET_SECONDS = 300
CASE = f"""
[parameters]
D = 1e-3
[domain]
shape = "interval"
bounds = [0, {RADIUS}]
symmetry = "cylindrical"
[equation]
alpha = 0.8
diffusivity = "D"
initial = 1
[time]
end = 1000
[output]
derived = {{ Release = "1 - mass / (pi * {RADIUS}^2)" }}
[fit]
vary = ["equation.alpha", "parameters.D"]
"""


def released(times, alpha, diffusivity):
    def transform(s):
        q = RADIUS * s ** (alpha / 2) / np.sqrt(diffusivity)
        return 2 * ive(1, q) / (q * ive(0, q)) / s

    return np.where(times > 0, invert(transform, np.where(times > 0, times, 1)), 0)


def reference(times, values):
    """alpha and D, from the best of several starts."""

    def residuals(x):
        return released(times, x[0], np.exp(x[1])) - values

    starts = [(alpha, np.log(diffusivity)) for alpha in (0.3, 0.9) for diffusivity in (1e-3, 0.1)]
    limits = ([0.01, -25], [1, 10])
    fits = [least_squares(residuals, start, bounds=limits, xtol=1e-10) for start in starts]
    alpha, logarithm = min(fits, key=lambda fit: fit.cost).x
    return alpha, np.exp(logarithm)


def read(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--every", type=int, default=1, help="fit only every Nth curve")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "release.toml")
        case.write_text(CASE)
        multiples = f"abs(sin(pi * Experimental_index / {arguments.every})) < 1e-9"
        command = [Path(sys.executable).with_name("mpirun"), "-n", str(arguments.ranks)]
        command += [sys.executable, "-m", "subdiffx", "fit", case, arguments.data]
        command += ["--each", "Experimental_index", "--where", multiples]
        started = time.monotonic()
        subprocess.run(command, check=False)
        seconds = time.monotonic() - started
        fits = read(Path(folder, "results", "fits.csv"))

    rows, gaps = read(arguments.data), {}
    for fit in fits:
        label = fit["Experimental_index"]
        own = [(row["Time"], row["Release"]) for row in rows if row["Experimental_index"] == label]
        found = [float(fit[key] or "nan") for key in ("equation.alpha", "parameters.D")]
        gap = np.abs(np.divide(found, reference(*np.array(own, dtype=float).T)) - 1).max()
        gaps[label] = np.nan_to_num(gap, nan=np.inf)
    off = {label: f"{gap:.1%}" for label, gap in gaps.items() if gap > 0.01}
    target = TARGET_SECONDS / arguments.every
    print(f"\n{len(fits)} curves in {seconds:.0f} s; the target on 2 ranks is {target:.0f} s")
    print(f"difference from the transform's fit: median {np.median(list(gaps.values())):.3%}")
    print(f"over 1%: {off or 'none'}")


if __name__ == "__main__":
    main()
