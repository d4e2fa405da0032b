"""The field of a result, which can travel between processes and be kept by the thousand."""

from typing import Any
from weakref import WeakSet

from subdiffx.results.packing import PackedFunction
from subdiffx.runtime.errors import InputError

# A mesh holds several MPI communicators, of which MPICH has 2,048.
_MOST_MESHES = 32
_UNUSED: "dict[int, WeakSet[FinalField]]" = {}
"""The fields that can still be packed, by their mesh, the oldest first."""


class FinalField:
    """A DOLFINx function, or the arrays from which it is made again when it is asked for.

    If it is `packable`, it turns into arrays once many later meshes are alive, unless it was used.
    """

    def __init__(self, function: Any, *, packable: bool = False) -> None:
        self._function = function
        self._packed: PackedFunction | None = None
        self._ranks: int = function.function_space.mesh.comm.size
        self._group: WeakSet[FinalField] = WeakSet()
        if packable and self._ranks == 1:
            _make_room()
            self._group = _UNUSED.setdefault(id(function.function_space.mesh), self._group)
            self._group.add(self)

    def borrow(self) -> Any:
        """The function, for a moment's use."""
        if self._function is not None:
            return self._function
        if self._packed is None:
            raise InputError(
                f"this result was pickled on one of {self._ranks} ranks, so it has its series and "
                "summary but no field. Write the field with subdiffx.run, and use open_results"
            )
        return self._packed.unpack()

    def keep(self) -> Any:
        """The function, which is the same object from now on."""
        self._group.discard(self)
        self._function, self._packed = self.borrow(), None
        return self._function

    def pack(self) -> None:
        self._function, self._packed = None, self._arrays()

    def _arrays(self) -> PackedFunction | None:
        # One rank may pickle alone, so the others' shares cannot be asked for.
        if self._function is None or self._ranks > 1:
            return self._packed
        return PackedFunction.of(self._function)

    def __getstate__(self) -> tuple[PackedFunction | None, int]:
        return self._arrays(), self._ranks

    def __setstate__(self, state: tuple[PackedFunction | None, int]) -> None:
        self._function, self._group = None, WeakSet()
        self._packed, self._ranks = state


def _make_room() -> None:
    for mesh in [mesh for mesh, fields in _UNUSED.items() if not fields]:
        del _UNUSED[mesh]
    for mesh in list(_UNUSED)[:-_MOST_MESHES]:
        for field in _UNUSED.pop(mesh):
            field.pack()
