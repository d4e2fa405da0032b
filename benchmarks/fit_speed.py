"""The wall time of a whole two-parameter fit of the photobleaching example, on a fine mesh.

    python benchmarks/fit_speed.py [--ranks 2]

Run it without mpirun: it starts the command itself, so the time includes start-up and meshing.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
MESH_SIZE = 0.067  # just over 100,000 unknowns


def subdiffx(ranks, *arguments):
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks)]
    subprocess.run([*launcher, sys.executable, "-m", "subdiffx", *arguments], check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=2)
    ranks = parser.parse_args().ranks
    case, data = EXAMPLES / "photobleaching.toml", EXAMPLES / "photobleaching.csv"
    with tempfile.TemporaryDirectory() as folder:
        # Forms are compiled once per machine, which is no part of a fit.
        subdiffx(ranks, "run", case, "--set=time.steps=2", "--set=output.plots=false", "-o", folder)
        options = ["--vary=equation.alpha,parameters.D", f"--set=domain.mesh_size={MESH_SIZE}"]
        started = time.perf_counter()
        subdiffx(ranks, "fit", case, data, *options, "-o", folder)
        seconds = time.perf_counter() - started
        summary = json.loads(Path(folder, "fit.json").read_text())
    print(
        f"\n{summary['dofs']:,} unknowns, {summary['ranks']} ranks, {summary['solves']} solves: "
        f"{seconds:.1f} s"
    )


if __name__ == "__main__":
    main()
