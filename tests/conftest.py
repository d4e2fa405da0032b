import os
import subprocess

import pytest

# Before NumPy loads: BLAS threads times ranks would oversubscribe the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Children must not inherit what MPI_Init adds, or Open MPI takes them for part of this job.
import launch  # noqa: F401

from mpi4py import MPI  # noqa: F401  # isort: skip


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Nor may the workers. MPI_Init sets its variables behind the back of `os.environ`."""
    for entry in subprocess.check_output(["env", "-0"]).split(b"\0")[:-1]:
        if (name := entry.partition(b"=")[0]) not in os.environb:
            os.unsetenv(name)
