"""summary.json: what was run, how it went, and with which software."""

import json
import math
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import subdiffx
from subdiffx.results.files import write_atomically
from subdiffx.runtime.parallel import Comm, together

FORMAT = 1


def write_summary(path: Path, comm: Comm, content: dict[str, Any]) -> None:
    """Write rank 0's `content`, with the format number and the versions."""
    with together(comm):
        if comm.rank == 0:
            summary = _plain({"format": FORMAT, **content, "versions": _versions()})
            text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
            write_atomically(path, text + "\n")


def _versions() -> dict[str, str]:
    import dolfinx
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    return {
        "subdiffx": subdiffx.__version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "numpy": np.__version__,
    }


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
