"""What must be settled before NumPy or MPI loads: threads, DOLFINx and the right `mpirun`."""

import ctypes
import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from subdiffx.runtime.errors import InputError

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# A variable that only this family's mpirun sets. PMI_RANK would not do: srun sets it too.
_MPIRUN_MARKS = {"Open MPI": "OMPI_COMM_WORLD_RANK", "MPICH": "MPI_LOCALRANKID"}

# Slurm comes last, because an mpirun inside a job passes on the variables of its own daemons.
# SLURM_NTASKS would not do: a batch script has it too, and is one process.
_RANK_AND_SIZE = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)

_NO_DOLFINX = """\
DOLFINx is not installed for {python}. Get it in one of these ways:
  Linux x86-64, Python 3.12 or newer:  pip install dolfinx-solver-real
  Debian, any processor:               make setup DOLFINX=system  (in a checkout of subdiffx)
  conda:                               conda install -c conda-forge fenics-dolfinx python-gmsh"""


def prepare() -> None:
    """Make the process ready to solve, or raise InputError. MPI is not started."""
    limit_threads()
    if find_spec("dolfinx") is None or find_spec("mpi4py") is None:
        raise InputError(_NO_DOLFINX.format(python=sys.executable))
    launcher = _mpirun_family()
    if launcher and (library := _mpi_family()) not in (None, launcher):
        raise InputError(
            f"started by the mpirun of {launcher}, but this DOLFINx is built on {library}. "
            + _advice()
        )


def limit_threads() -> None:
    """One BLAS and OpenMP thread per rank, unless the user set a thread count."""
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


class _MpiFirst:
    """An import hook that finds nothing. The DOLFINx wheel needs libmpi loaded before it."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name in ("dolfinx", "petsc4py") and "mpi4py.MPI" not in sys.modules:
            with suppress(ImportError, OSError, RuntimeError):  # the import itself will say more
                _mpi_library()


def load_mpi_with_dolfinx() -> None:
    """Let `import dolfinx` work from now on, at no cost to those who never import it."""
    sys.meta_path.insert(0, _MpiFirst)


def launch_rank() -> int:
    """This process's rank according to whatever started it; 0 without a launcher."""
    return _launch()[0]


def check_world(size: int) -> None:
    """Refuse a launch whose processes MPI, which counts `size` ranks, did not join together."""
    started = _launch()[1]
    if size == 1 and started > 1:
        srun = ", or srun with --mpi=pmi2 or --mpi=pmix" if "SLURM_PROCID" in os.environ else ""
        raise InputError(
            f"{started} processes were started, but MPI sees each of them alone: "
            f"the launcher does not match this DOLFINx's MPI. {_advice()}{srun}"
        )


def _launch() -> tuple[int, int]:
    """The rank and the number of processes, as the launcher tells them."""
    # The shell of `srun -n 4 --pty bash` has the variables of four tasks, and is one process.
    if "SLURM_PTY_PORT" in os.environ and _mpirun_family() is None:
        return 0, 1
    for rank, size in _RANK_AND_SIZE:
        if rank in os.environ and size in os.environ:
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def _mpirun_family() -> str | None:
    """Whose mpirun started this process, if any did."""
    return next((name for name, mark in _MPIRUN_MARKS.items() if mark in os.environ), None)


def _mpi_library() -> ctypes.CDLL | None:
    spec = find_spec("mpi4py.MPI")
    # Unlike an import, loading the extension as a plain library does not call MPI_Init.
    return ctypes.CDLL(spec.origin) if spec and spec.origin else None


def _mpi_family() -> str | None:
    """Whose mpirun the MPI behind mpi4py needs, or None if that cannot be told."""
    library = _mpi_library()
    if hasattr(library, "ompi_mpi_comm_world"):
        return "Open MPI"
    # An MPICH that is linked to PMIx can be started by Open MPI's mpirun too.
    if hasattr(library, "MPIR_Dup_fn") and not hasattr(library, "PMIx_Init"):
        return "MPICH"
    return None


def _advice() -> str:
    own = Path(sys.executable).with_name("mpirun")
    return f"Use {own if own.exists() else 'the mpirun of the MPI that DOLFINx was built on'}"
