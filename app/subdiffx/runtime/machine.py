"""The nodes that a run has, and the memory that they allow."""

import os
from collections.abc import Iterator, Mapping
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
    limits += slurm_limits(os.environ)
    return float(min(limits))


def slurm_limits(variables: Mapping[str, str]) -> Iterator[int]:
    """What a job asked for, which a site may enforce without control groups. 0 asks for all."""

    def number(name: str) -> int:
        text = variables.get(name, "")
        return int(text) if text.isdecimal() else 0

    per_cpu = number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")
    # A step with its own kind of request inherits the job's variable too, so believe the larger.
    if mebibytes := max(number("SLURM_MEM_PER_NODE"), per_cpu):
        yield mebibytes * 2**20


def cgroup_limits(memberships: str, root: Path) -> Iterator[int]:
    """What a container or a batch job allows: the limits of its control group and those above."""
    for line in memberships.splitlines():
        _, controllers, group = line.split(":", 2)
        kind = "memory" if "memory" in controllers.split(",") else controllers
        if name := _CGROUP_LIMITS.get(kind):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    yield int((root / controllers / folder / name).read_text())
