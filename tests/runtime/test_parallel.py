import gc

from mpi4py import MPI

from sample_spaces import build_mesh
from subdiffx.runtime.parallel import lasting_comm


def test_a_communicator_outlasts_the_last_use_of_its_mesh():
    comm = lasting_comm(build_mesh("interval"))
    gc.collect()
    assert MPI.Comm.Compare(comm, MPI.COMM_WORLD) == MPI.CONGRUENT
    assert comm.allreduce(2) == 2
