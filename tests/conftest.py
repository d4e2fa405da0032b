import os

# Before NumPy loads: BLAS threads times ranks would oversubscribe the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Children must not inherit what MPI_Init adds, or Open MPI takes them for part of this job.
import launch  # noqa: F401

from mpi4py import MPI  # noqa: F401  # isort: skip
