"""What the files in `snapshots/` say of themselves, from which their index can be rebuilt."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from numpy.typing import NDArray

from subdiffx.results.files import SERIAL
from subdiffx.results.hdf5 import Dataset
from subdiffx.results.recognition import released_snapshot_times
from subdiffx.runtime.errors import InputError

_UNREADABLE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError)


@dataclass(frozen=True, order=True)
class Snapshot:
    time: float
    number: int
    mesh: int
    """The number of the mesh file whose nodes it uses."""


def name_of(kind: str, number: int) -> str:
    """The file of a field ("u") or a mesh, relative to the index."""
    return f"snapshots/{kind}-{number:06d}.h5"


def numbers_of(folder: Path, kind: str) -> set[int]:
    return {_number(path.name) for path in folder.glob(f"snapshots/{kind}-{SERIAL}.h5")}


def find_snapshots(index: Path) -> list[Snapshot]:
    """All snapshots whose time the files or the index tell, in the order of time."""
    folder = index.parent
    found = _read_index(index)
    released = released_snapshot_times(folder)
    for number in numbers_of(folder, "u"):
        with suppress(*_UNREADABLE), _opened(folder / name_of("u", number)) as file:
            if "t" in file:
                found[number] = Snapshot(float(file["t"][0]), number, int(file["mesh"][0]))
            elif number not in found:
                found[number] = Snapshot(float(released[number]), number, 0)
    return sorted(found.values())


def read_datasets(path: Path, *names: str) -> list[Dataset]:
    """The shapes and types of these datasets; an empty list if the file cannot tell them."""
    with suppress(*_UNREADABLE), _opened(path) as file:
        return [Dataset(name, file[name].shape, file[name].dtype) for name in names]
    return []


def read_arrays(path: Path, *names: str) -> list[NDArray[Any]]:
    try:
        with _opened(path) as file:
            return [file[name][:] for name in names]
    except _UNREADABLE as error:
        raise InputError(f"Cannot read {path}: {error}") from error


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    # Given a name, HDF5 would take a lock, which a viewer or the file system may refuse.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def _number(name: str) -> int:
    return int(name.rpartition("-")[2].partition(".")[0])


def _read_index(index: Path) -> dict[int, Snapshot]:
    """What can be read of it: a spoilt index is only one more thing to rebuild."""
    found = {}
    with suppress(*_UNREADABLE, ElementTree.ParseError):
        for grid in ElementTree.parse(index).iterfind("Domain/Grid/Grid"):
            (time,) = grid.iter("Time")
            number = _number(grid.findtext("Attribute[@Name='u']/DataItem", ""))
            mesh = _number(grid.findtext("Geometry/DataItem", ""))
            found[number] = Snapshot(float(time.attrib["Value"]), number, mesh)
    return found
