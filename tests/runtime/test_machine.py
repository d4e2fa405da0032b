from mpi4py import MPI

import pytest

from subdiffx.runtime.machine import Machine, cgroup_limits, slurm_limits

MIB = 2**20


@pytest.mark.parametrize(
    ("variables", "limits"),
    [
        ({"SLURM_MEM_PER_NODE": "300"}, [300 * MIB]),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "4"}, [400 * MIB]),
        ({"SLURM_MEM_PER_NODE": "0", "SLURM_CPUS_ON_NODE": "4"}, []),
        ({"SLURM_MEM_PER_NODE": "much"}, []),
        ({}, []),
    ],
)
def test_the_memory_that_a_slurm_job_asked_for(variables, limits):
    assert list(slurm_limits(variables)) == limits


def test_a_node_has_no_more_than_its_job(monkeypatch):
    monkeypatch.delenv("SLURM_MEM_PER_CPU", raising=False)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "30")
    assert Machine.of(MPI.COMM_SELF).memory == 30 * MIB


def test_a_memory_controller_that_shares_its_hierarchy(tmp_path):
    (tmp_path / "cpu,memory/job").mkdir(parents=True)
    (tmp_path / "cpu,memory/job/memory.limit_in_bytes").write_text("5000\n")
    assert list(cgroup_limits("3:cpu,memory:/job/step\n", tmp_path)) == [5000]
