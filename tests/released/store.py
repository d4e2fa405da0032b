"""Write the stored values in tests/fixtures/0.1.0. Only release 0.1.0 may compute them:

    git worktree add ../release 9489621
    PYTHONPATH=../release/app:tests python tests/released/store.py

What is stored already stays as it is, so this only adds what a new test needs.
"""

import json
import sys
from pathlib import Path

import numpy as np

import launch
import subdiffx
from released import pinned


def store(name, compute, *arguments):
    path = pinned.FIXTURES / "expected" / f"{name}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(compute(*arguments)) + "\n")


def thinned_series(file, changes):
    """The first rows, where the schemes correct their start, and twelve more up to the end."""
    result = subdiffx.solve(pinned.load(file, changes))
    spread = np.linspace(0, len(result.series["t"]) - 1, 13).round().astype(int)
    rows = sorted({*range(5), *spread.tolist()})
    series = {name: column[rows].tolist() for name, column in result.series.items()}
    return {"dofs": result.summary["dofs"], "rows": rows, "series": series}


def main():
    if subdiffx.__version__ != "0.1.0" or Path(subdiffx.__file__).is_relative_to(launch.ROOT):
        sys.exit(__doc__)
    for name, (file, changes) in pinned.SERIES.items():
        store(name, thinned_series, file, changes)


if __name__ == "__main__":
    main()
