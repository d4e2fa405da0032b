"""The files of one checkpoint. docs/outputs.md describes them."""

import itertools
import json
import math
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from subdiffx.results import files
from subdiffx.results.visibility import wait_for
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError, SubdiffxError
from subdiffx.runtime.parallel import Comm, anywhere, together

FORMAT = 2
_KEY, _VALUE, _BYTES = "<i8", "<f8", 8


class DamageError(SubdiffxError):
    """A file of a checkpoint is missing, or is not as it was written."""


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())


def _write(path: Path, arrays: Iterable[Any]) -> int:
    """Put contiguous arrays on the disk end to end, and return their checksum."""
    wait_for(path.parent)
    checksum = 0
    with files.writing(path), path.open("wb") as file:
        for array in arrays:
            data = array.ravel().data
            file.write(data)
            checksum = zlib.crc32(data, checksum)
        file.flush()
        files.sync(file.fileno())
    return checksum


def write_part(path: Path, keys: Indices, fields: dict[str, Floats]) -> dict[str, int]:
    for name, field in fields.items():
        if field.shape[1:] != (len(keys),):
            raise ValueError(f"field {name!r} has shape {field.shape} for {len(keys)} keys")
    # Row by row, because a strided history must not be copied whole.
    rows = (np.ascontiguousarray(row, _VALUE) for field in fields.values() for row in field)
    arrays = itertools.chain([np.ascontiguousarray(keys, _KEY)], rows)
    return {"keys": len(keys), "crc32": _write(path, arrays)}


def write_shared(path: Path, shared: dict[str, Floats]) -> dict[str, Any]:
    arrays = (np.ascontiguousarray(array, _VALUE) for array in shared.values())
    shapes = {name: np.shape(array) for name, array in shared.items()}
    return {"shapes": shapes, "crc32": _write(path, arrays)}


def write_manifest(path: Path, content: dict[str, Any]) -> None:
    """Finish a checkpoint whose other files are written."""
    with files.writing(path):
        files.sync_folder(path.parent)
    manifest = {"format": FORMAT, "crc32": _checksum(content), "content": content}
    files.write_atomically(path, json.dumps(manifest, indent=1) + "\n")


@contextmanager
def _reading(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise DamageError(f"{path.name} cannot be read ({error.strerror})") from error


def read_manifest(path: Path) -> Any:
    with _reading(path) as file, suppress(json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        manifest = json.load(file)
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{path} has checkpoint format {manifest['format']}, but this subdiffx reads "
                f"formats up to {FORMAT}. Resume with the newer subdiffx that wrote it."
            )
        if _checksum(manifest["content"]) == manifest["crc32"]:
            return manifest["content"]
    raise DamageError(f"{path.name} is cut short or altered")


def verify(path: Path, expected: int) -> None:
    checksum = 0
    with _reading(path) as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    if checksum != expected:
        raise DamageError(f"{path.name} is cut short or altered")


def read_shared(path: Path, entry: dict[str, Any]) -> dict[str, Floats]:
    verify(path, entry["crc32"])
    with _reading(path) as file:
        return {
            name: np.fromfile(file, _VALUE, math.prod(shape)).reshape(shape)
            for name, shape in entry["shapes"].items()
        }


def read_fields(
    comm: Comm, counts: dict[Path, int], rows: dict[str, int], keys: Indices
) -> dict[str, Floats]:
    """Pick this rank's columns from the parts, holding one row of one part at a time."""
    matches = _match(comm, counts, keys)
    fields = {name: np.empty((count, len(keys))) for name, count in rows.items()}
    targets = [row for field in fields.values() for row in field]
    with together(comm):
        for path, (theirs, ours) in matches.items():
            first, length = int(theirs[0]), int(theirs[-1] - theirs[0]) + 1
            picked = theirs - first
            with _reading(path) as file:
                for index, target in enumerate(targets, start=1):  # The keys are row 0.
                    file.seek(_BYTES * (index * counts[path] + first))
                    target[ours] = np.frombuffer(file.read(_BYTES * length), _VALUE)[picked]
    return fields


def _match(
    comm: Comm, counts: dict[Path, int], keys: Indices
) -> dict[Path, tuple[Indices, Indices]]:
    """For each part that holds some of `keys`: their columns in it, and their places in `keys`."""
    order = np.argsort(keys)
    ordered = keys[order]
    matches: dict[Path, tuple[Indices, Indices]] = {}
    for path, count in counts.items():
        stored = np.empty(count, _KEY)
        with together(comm):
            if comm.rank == 0:
                with _reading(path) as file:
                    stored = np.fromfile(file, _KEY, count)
        comm.Bcast(stored.view(np.uint8))
        if len(keys):
            places = np.searchsorted(ordered, stored).clip(max=len(keys) - 1)
            columns = np.flatnonzero(ordered[places] == stored)
            if len(columns):
                matches[path] = columns, order[places[columns]]
    saved, wanted = sum(counts.values()), comm.allreduce(len(keys))
    found = sum(len(columns) for columns, _ in matches.values())
    if anywhere(comm, found != len(keys) or saved != wanted):
        raise InputError(
            f"The checkpoint belongs to another mesh or degree: its {saved} unknowns "
            f"are not the {wanted} of this run."
        )
    return matches
