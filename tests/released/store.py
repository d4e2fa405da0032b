"""Write the stored values in tests/fixtures/0.1.0. Only release 0.1.0 may compute them:

    git worktree add ../release 9489621
    PYTHONPATH=../release/app:tests python tests/released/store.py

What is stored already stays as it is, so this only adds what a new test needs. The series of the
demo and of photobleaching are later: the release only sampled the jumps that cut their cells.
"""

import json
import runpy
import shutil
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np

import launch
import subdiffx
from released import pinned

_RUN = """
import sys, subdiffx
from released import pinned

name = sys.argv[1]
case = pinned.load("cases/wall.toml", pinned.RUNS[name])
subdiffx.run(case.updated({"output.directory": name}))
"""


def store_series(name, solve):
    """Keep the first rows, where the schemes correct their start, and twelve more."""
    path = pinned.FIXTURES / "expected" / f"{name}.json"
    if path.exists():
        return
    result = solve()
    spread = np.linspace(0, len(result.series["t"]) - 1, 13).round().astype(int)
    rows = sorted({*range(5), *spread.tolist()})
    series = {column: values[rows].tolist() for column, values in result.series.items()}
    path.parent.mkdir(exist_ok=True)
    stored = {"dofs": result.summary["dofs"], "rows": rows, "series": series}
    path.write_text(json.dumps(stored) + "\n")


def store_case(name, file, changes):
    store_series(name, lambda: subdiffx.solve(pinned.load(file, changes)))


def store_run(name):
    folder = pinned.FIXTURES / "runs"
    if (folder / name).exists():
        return
    folder.mkdir(exist_ok=True)
    launch.python("-c", _RUN, name, ranks=2, cwd=folder)
    # The one edit: the output folder loses its absolute path, and manifests get the new checksum.
    for path in (folder / name).rglob("*.json"):
        record = json.loads(path.read_text().replace(f"{folder}/", ""))
        if "crc32" in record:
            record["crc32"] = zlib.crc32(json.dumps(record["content"]).encode())
        path.write_text(json.dumps(record) + "\n")


def store_command(name):
    path = pinned.written(name)
    if path.exists():
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(pinned.FIXTURES / "cases", Path(scratch) / "cases"))
        launch.subdiffx(*pinned.COMMANDS[name][0].split(), cwd=folder, status=None)
        text = (folder / "results" / path.name).read_text()
    path.parent.mkdir(parents=True)
    path.write_text(text.replace(f"{folder}/", ""))


def main():
    if subdiffx.__version__ != "0.1.0" or Path(subdiffx.__file__).is_relative_to(launch.ROOT):
        sys.exit(__doc__)
    # The other processes start in other folders.
    launch.ENVIRONMENT["PYTHONPATH"] = f"{Path(subdiffx.__file__).parents[1]}:{launch.ROOT}/tests"
    for name, (file, changes) in pinned.SERIES.items():
        # The front magnifies what the default tolerance leaves, to more than a pin allows.
        strict = {"solver.tolerance": 1e-13} if name == "fisher" else {}
        store_case(name, file, changes | strict)
    script = str(pinned.FIXTURES / "examples/own_mesh.py")
    store_series("own_mesh", lambda: runpy.run_path(script)["result"])
    for name, changes in pinned.RUNS.items():
        store_run(name)
        store_case(f"longer-{name}", "cases/wall.toml", changes | pinned.LONGER)
    for name in pinned.COMMANDS:
        store_command(name)


if __name__ == "__main__":
    main()
