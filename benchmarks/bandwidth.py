"""Prints the memory bandwidth in GB/s that all ranks reach together, reading as the loop does."""

import time

from mpi4py import MPI

import numpy as np

comm = MPI.COMM_WORLD
rows = np.ones((400, 125_000))  # far more than any cache
weights = np.ones(len(rows))
seconds = []
for _ in range(20):
    comm.Barrier()
    started = time.perf_counter()
    weights @ rows
    comm.Barrier()
    seconds.append(time.perf_counter() - started)
if comm.rank == 0:
    print(comm.size * rows.nbytes / min(seconds) / 1e9)
