"""Keeping ranks in step: shared errors, sums, and messages that appear once."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias, TypeVar, cast

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SubdiffxError

Comm: TypeAlias = MPI.Intracomm
T = TypeVar("T")

_log = logging.getLogger("subdiffx")
_records: list[list[str]] = []


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    # Only our own errors are sure to survive pickling.
    portable = failure
    if not isinstance(failure, SubdiffxError):
        portable = RuntimeError(f"rank {first} failed with {failure!r}")
    shared: Exception = comm.bcast(portable, root=first)
    raise failure if failure is not None and comm.rank == first else shared


def on_root(comm: Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its (small) result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = task()
    return cast(T, comm.bcast(result))


def total(comm: Comm, values: ArrayLike) -> Floats:
    """Sum over the ranks, entry by entry."""
    summed = np.array(values, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def anywhere(comm: Comm, condition: object) -> bool:
    """Whether `condition` holds on some rank."""
    return bool(comm.allreduce(bool(condition), op=MPI.LOR))


def warn(comm: Comm, message: str) -> None:
    """Tell the user of something that may spoil the result."""
    if comm.rank == 0:
        _log.warning(message)
        for record in _records:
            record.append(message)


@contextmanager
def keeping_warnings(comm: Comm, kept: list[str]) -> Iterator[None]:
    """Add the warnings of this block to `kept`, on every rank."""
    _records.append([])
    try:
        yield
    finally:
        record = _records.pop()
    kept += comm.bcast(record)


def note(comm: Comm, message: str) -> None:
    """Tell the user of something that was done for them."""
    if comm.rank == 0:
        _log.info(message)


def _drop(_: logging.LogRecord) -> bool:
    return False


def is_hushed() -> bool:
    return _drop in _log.filters


@contextmanager
def hushed() -> Iterator[None]:
    """Drop the warnings and notes of solves that only serve another result. On all ranks alike."""
    nested = is_hushed()
    _log.addFilter(_drop)
    try:
        yield
    finally:
        if not nested:
            _log.removeFilter(_drop)
