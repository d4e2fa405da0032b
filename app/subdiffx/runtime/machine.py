"""The nodes that a run has, and the memory that they allow."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from subdiffx.runtime.parallel import Comm

_CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # versions 2 and 1


@dataclass(frozen=True)
class Machine:
    """The node that will be fullest."""

    ranks: int
    ranks_on_node: int
    memory: float

    @classmethod
    def of(cls, comm: Comm) -> "Machine":
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        nodes = comm.allgather((node.size, _node_memory()))
        node.Free()
        return cls(comm.size, *min(nodes, key=lambda entry: entry[1] / entry[0]))


def _node_memory() -> float:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        limits += cgroup_limits(Path("/proc/self/cgroup").read_text(), Path("/sys/fs/cgroup"))
    return float(min(limits))


def cgroup_limits(memberships: str, root: Path) -> Iterator[int]:
    """What a container or a batch job allows: the limits of its control group and those above."""
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        if name := _CGROUP_LIMITS.get(controllers):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    yield int((root / controllers / folder / name).read_text())
