"""Rank 0 takes every decision of a search, so ranks that round differently cannot part ways."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

from subdiffx.runtime.errors import SubdiffxError
from subdiffx.runtime.parallel import Comm

Shared = TypeVar("Shared")
Outcome = TypeVar("Outcome")


class _Announcer:
    """Stands in for an object on rank 0, and has the other ranks join each call of a method."""

    def __init__(self, comm: Comm, target: object) -> None:
        self._comm, self._target = comm, target

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._target, name)
        return partial(self._call, name) if callable(member) else member

    def _call(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        self._comm.bcast((name, arguments, keywords))
        return getattr(self._target, name)(*arguments, **keywords)


def led_by_root(comm: Comm, shared: Shared, lead: Callable[[Shared], Outcome]) -> Outcome:
    """Run `lead` on rank 0, which may call the collective methods of `shared`."""
    outcome: Outcome | SubdiffxError | None = None
    if comm.rank == 0:
        try:
            outcome = lead(cast(Shared, _Announcer(comm, shared)))
        except SubdiffxError as error:
            outcome = error
        comm.bcast(None)
    else:
        while (call := comm.bcast(None)) is not None:
            name, arguments, keywords = call
            with suppress(SubdiffxError):  # rank 0 has the same error, and deals with it
                getattr(shared, name)(*arguments, **keywords)
    agreed: Outcome | SubdiffxError = comm.bcast(outcome)
    if isinstance(agreed, SubdiffxError):
        raise agreed
    return agreed
