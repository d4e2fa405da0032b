import os
import sys
from pathlib import Path

from mpi4py import MPI

import pytest

import launch
from subdiffx.runtime import launcher
from subdiffx.runtime.errors import InputError

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# What the second of four processes is told.
MPIRUNS = {
    "Open MPI": {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "4"},
    "MPICH": {"PMI_RANK": "1", "PMI_SIZE": "4", "MPI_LOCALRANKID": "1"},
}
SRUN = {"SLURM_PROCID": "1", "SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4"}
SRUN_PMI2 = SRUN | {"PMI_RANK": "1", "PMI_SIZE": "4"}
# The daemons of an mpirun in a job are a Slurm step of their own.
DAEMON = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}

OWN = "Open MPI" if MPI.get_vendor()[0] == "Open MPI" else "MPICH"
(FOREIGN,) = MPIRUNS.keys() - {OWN}


@pytest.fixture
def environment(monkeypatch):
    variables = {}
    monkeypatch.setattr(os, "environ", variables)
    return variables


def test_one_thread_per_rank_by_default(environment):
    launcher.limit_threads()
    assert [environment[name] for name in THREADS] == ["1", "1", "1"]


@pytest.mark.parametrize("name", THREADS)
def test_a_thread_count_of_the_user_is_not_overruled_by_another_variable(environment, name):
    environment[name] = "4"
    launcher.limit_threads()
    assert [environment[key] for key in THREADS if key in environment] == ["4"]


def test_a_foreign_mpirun_is_refused_and_the_right_one_named(environment):
    environment |= DAEMON | MPIRUNS[FOREIGN]
    with pytest.raises(InputError, match=f"mpirun of {FOREIGN}.*built on {OWN}") as refusal:
        launcher.prepare()
    assert launch.MPIRUN in str(refusal.value)


@pytest.mark.parametrize("told", [MPIRUNS[OWN], DAEMON | MPIRUNS[OWN], SRUN, SRUN_PMI2])
def test_a_fitting_launcher_is_accepted_unless_its_ranks_stay_apart(environment, told):
    environment |= told
    launcher.prepare()
    launcher.check_world(4)
    assert launcher.launch_rank() == 1
    with pytest.raises(InputError, match="4 processes were started"):
        launcher.check_world(1)


@pytest.mark.parametrize(
    "told",
    [{}, {"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, SRUN_PMI2 | {"SLURM_PTY_PORT": "1"}],
    ids=["no launcher", "batch script", "shell of srun"],
)
def test_a_single_process_is_accepted(environment, told):
    environment |= told
    launcher.prepare()
    launcher.check_world(1)
    assert launcher.launch_rank() == 0


def test_the_real_mpirun_is_recognised_without_starting_mpi():
    source = """
        import json, sys
        from subdiffx.runtime import launcher
        launcher.prepare()
        loaded = sorted({"numpy", "mpi4py.MPI"} & sys.modules.keys())
        rank = launcher.launch_rank()
        from mpi4py import MPI
        launcher.check_world(MPI.COMM_WORLD.size)
        seen = MPI.COMM_WORLD.gather([rank, loaded, launcher._mpirun_family()])
        if seen:
            print(json.dumps(seen))
    """
    assert launch.script(source, ranks=2) == [[0, [], OWN], [1, [], OWN]]


def test_without_dolfinx_the_message_says_how_to_get_it():
    # -S leaves the standard library alone on the path.
    done = launch.python(
        "-S",
        "-c",
        "from subdiffx.runtime import launcher; launcher.prepare()",
        env={"PYTHONPATH": str(Path(launcher.__file__).parents[2])},
        status=1,
    )
    assert f"InputError: DOLFINx is not installed for {sys.executable}" in done.stderr
    assert "pip install dolfinx-solver-real" in done.stderr
    assert "make setup DOLFINX=system" in done.stderr
