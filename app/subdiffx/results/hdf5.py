"""HDF5 files written by all ranks, with the serial HDF5 library.

The library only lays the file out, in memory. The bytes go to the disk by plain writes, so no
HDF5 lock is taken, and a full disk is an ordinary error.
"""

import functools
import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from subdiffx.results import files
from subdiffx.results.visibility import wait_for
from subdiffx.runtime.errors import OutputError
from subdiffx.runtime.parallel import Comm, on_root, together


@dataclass(frozen=True)
class Dataset:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def write_hdf5(path: Path, comm: Comm, arrays: dict[str, NDArray[Any]]) -> list[Dataset]:
    """Write the ranks' rows of each array in rank order. `path` appears once it is whole."""
    counts = np.array(comm.allgather([len(array) for array in arrays.values()]))
    datasets = [
        Dataset(name, (int(rows), *array.shape[1:]), array.dtype)
        for (name, array), rows in zip(arrays.items(), counts.sum(axis=0), strict=True)
    ]
    first_rows = counts[: comm.rank].sum(axis=0)
    try:
        offsets = on_root(comm, lambda: _start(path, tuple(datasets)))
        with together(comm), files.writing(path), _shared(files.draft_of(path)) as file:
            for array, offset, first in zip(arrays.values(), offsets, first_rows, strict=True):
                if array.size:
                    file.seek(offset + int(first) * array[0].nbytes)
                    file.write(array.ravel().data)
            file.flush()
            files.sync(file.fileno())
        with together(comm), files.writing(path):
            if comm.rank == 0:
                files.publish(path)
    except OutputError:
        files.discard_draft(path)
        raise
    return datasets


def _shared(draft: Path) -> BinaryIO:
    """Open a file of which other nodes write other parts.

    Unless writes are synchronous, Linux's NFS client may widen them to whole pages, and so undo
    the bytes of a neighbour.
    """
    wait_for(draft)
    return os.fdopen(os.open(draft, os.O_WRONLY | os.O_DSYNC), "wb")


def _start(path: Path, datasets: tuple[Dataset, ...]) -> list[int]:
    """Write the draft of `path` but for its data, and say where each dataset begins."""
    skeleton, offsets = _lay_out(datasets)
    files.make_folder(path.parent)
    with files.writing(path), files.draft_of(path).open("wb") as file:
        for position, data in skeleton.pieces:
            file.seek(position)
            file.write(data)
        file.truncate(skeleton.size)
    return offsets


class _Skeleton(io.BytesIO):
    """A file that notes what is written where, and takes no memory for the gaps."""

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[tuple[int, bytes]] = []
        self.size = 0

    def write(self, data: Any, /) -> int:
        piece = bytes(data)
        self.pieces.append((self.tell(), piece))
        self.size = max(self.size, self.seek(self.tell() + len(piece)))
        return len(piece)

    def truncate(self, size: int | None = None, /) -> int:
        self.size = self.tell() if size is None else size
        return self.size


@functools.lru_cache(maxsize=1)  # Every snapshot of a run has the same layout.
def _lay_out(datasets: tuple[Dataset, ...]) -> tuple[_Skeleton, list[int]]:
    import h5py

    skeleton, offsets = _Skeleton(), []
    with h5py.File(skeleton, "w", libver="earliest") as file:
        for dataset in datasets:
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            options.set_obj_track_times(False)
            kind = h5py.h5t.py_create(dataset.dtype)
            space = h5py.h5s.create_simple(dataset.shape)
            created = h5py.h5d.create(file.id, dataset.name.encode(), kind, space, dcpl=options)
            offsets.append(created.get_offset())
    return skeleton, offsets
