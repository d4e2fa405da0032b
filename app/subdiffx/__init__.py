"""Subdiffusion on real geometries: the time-fractional diffusion equation, solved under MPI.

The names in `__all__` are the public interface. They load on first use, so that the command
line can answer before DOLFINx has.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from subdiffx.runtime import launcher as _launcher
from subdiffx.runtime.errors import (
    InputError,
    OutputError,
    SolverError,
    StoppedError,
    SubdiffxError,
)

if TYPE_CHECKING:
    from subdiffx.case import Case, load_case
    from subdiffx.convergence.api import StudyResult, study
    from subdiffx.fitting import FitResult, GroupFit, fit, fit_each
    from subdiffx.meshing import Domain, wrap_mesh
    from subdiffx.results.result import Result
    from subdiffx.results.stored import StoredField, StoredResults, open_results
    from subdiffx.running.api import Step, Workspace, solve, steps
    from subdiffx.running.runner import run

__version__ = "0.1.0"
__all__ = [
    "Case",
    "Domain",
    "FitResult",
    "GroupFit",
    "InputError",
    "OutputError",
    "Result",
    "SolverError",
    "Step",
    "StoppedError",
    "StoredField",
    "StoredResults",
    "StudyResult",
    "SubdiffxError",
    "Workspace",
    "fit",
    "fit_each",
    "load_case",
    "open_results",
    "run",
    "solve",
    "steps",
    "study",
    "wrap_mesh",
]

_HOMES = {
    "case": ("Case", "load_case"),
    "meshing": ("Domain", "wrap_mesh"),
    "results.result": ("Result",),
    "results.stored": ("StoredField", "StoredResults", "open_results"),
    "running.api": ("Step", "Workspace", "solve", "steps"),
    "running.runner": ("run",),
    "fitting": ("FitResult", "GroupFit", "fit", "fit_each"),
    "convergence.api": ("StudyResult", "study"),
}

_launcher.limit_threads()
_launcher.load_mpi_with_dolfinx()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                if home != "case":
                    _launcher.prepare()
                    _launcher.check_world(import_module("mpi4py.MPI").COMM_WORLD.size)
                globals()[name] = getattr(import_module(f"subdiffx.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'subdiffx' has no attribute {name!r}")
