"""Checkpoints that any number of ranks can read. docs/outputs.md describes the format."""

import itertools
import json
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subdiffx.arrays import Floats, Indices
from subdiffx.errors import InputError, OutputError, SubdiffxError
from subdiffx.parallel import Comm, anywhere, on_root, together, warn
from subdiffx.results import files
from subdiffx.results.files import SERIAL

FORMAT = 1
_KEY, _VALUE, _BYTES = "<i8", "<f8", 8


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A saved state, with one column of each field per key that was asked for."""

    step: int
    meta: dict[str, Any]
    fields: dict[str, Floats]
    shared: dict[str, Floats]


class _DamageError(SubdiffxError):
    """A file of a checkpoint is missing, or is not as it was written."""


class Checkpoints:
    """The last two checkpoints, in the subfolder `checkpoints` of the output `folder`."""

    def __init__(self, folder: Path, comm: Comm) -> None:
        self._folder = folder / "checkpoints"
        self._comm = comm
        self._damaged: set[int] = set()

    def save(
        self,
        step: int,
        meta: dict[str, Any],
        keys: Indices,
        fields: dict[str, Floats],
        shared: dict[str, Floats],
    ) -> None:
        """Save `fields` of shape (rows, len(keys)), and rank 0's `meta` and `shared`."""
        comm = self._comm
        earlier = on_root(comm, self._prepare)
        number = max(earlier, default=0) + 1
        try:
            with together(comm):
                part = _write_part(self._part(number, comm.rank), keys, fields)
            parts = comm.gather(part)
            with together(comm):
                if comm.rank == 0:
                    rows = {name: len(field) for name, field in fields.items()}
                    content = {"step": int(step), "meta": meta, "rows": rows, "parts": parts}
                    self._commit(number, content, shared)
        except OutputError:
            on_root(comm, lambda: self._keep_only(earlier))
            raise
        good = [candidate for candidate in earlier if candidate not in self._damaged]
        on_root(comm, lambda: self._keep_only([*good[-1:], number]))

    def load(self, keys: Indices, check: Callable[[dict[str, Any]], None]) -> Checkpoint | None:
        """The newest sound checkpoint, if `check` accepts its meta; None if there is none."""
        faults: list[str] = []
        for number in reversed(on_root(self._comm, self._numbers)):
            try:
                checkpoint = self._load(number, keys, check)
            except _DamageError as damage:
                self._damaged.add(number)
                faults.append(str(damage))
                continue
            if faults:
                warn(
                    self._comm,
                    f"The newest checkpoint is damaged: {faults[0]}. "
                    f"Using the one before, from step {checkpoint.step}.",
                )
            return checkpoint
        if faults:
            raise InputError(
                f"Every checkpoint in {self._folder} is damaged: {'; '.join(faults)}. "
                "Run without --resume to start again."
            )
        return None

    def _manifest(self, number: int) -> Path:
        return self._folder / f"{number:06d}.json"

    def _part(self, number: int, rank: int) -> Path:
        return self._folder / f"{number:06d}-{rank:06d}.bin"

    def _shared(self, number: int) -> Path:
        return self._folder / f"{number:06d}-shared.bin"

    def _numbers(self) -> list[int]:
        """The finished checkpoints, oldest first."""
        return sorted(int(path.stem) for path in self._folder.glob(f"{SERIAL}.json"))

    def _prepare(self) -> list[int]:
        files.make_folder(self._folder)
        numbers = self._numbers()
        self._keep_only(numbers)  # A killed save leaves parts without a manifest.
        return numbers

    def _keep_only(self, numbers: list[int]) -> None:
        # Manifests go first, so that half-removed checkpoints are not taken for damaged ones.
        for ending in (".json", "-shared.bin", f"-{SERIAL}.bin"):
            for path in list(self._folder.glob(SERIAL + ending)):
                if int(path.name[:6]) not in numbers:
                    files.discard(path)

    def _commit(self, number: int, content: dict[str, Any], shared: dict[str, Floats]) -> None:
        """Finish a checkpoint whose parts are on the disk."""
        arrays = (np.ascontiguousarray(array, _VALUE) for array in shared.values())
        content["shared"] = {
            "shapes": {name: np.shape(array) for name, array in shared.items()},
            "crc32": _write(self._shared(number), arrays),
        }
        with files.writing(self._folder):
            files.sync_folder(self._folder)
        manifest = {"format": FORMAT, "crc32": _checksum(content), "content": content}
        files.write_atomically(self._manifest(number), json.dumps(manifest, indent=1) + "\n")

    def _load(
        self, number: int, keys: Indices, check: Callable[[dict[str, Any]], None]
    ) -> Checkpoint:
        comm = self._comm
        content = on_root(comm, lambda: _read_manifest(self._manifest(number)))
        check(content["meta"])
        parts = {self._part(number, rank): part for rank, part in enumerate(content["parts"])}
        with together(comm):
            for path in list(parts)[comm.rank :: comm.size]:
                _verify(path, parts[path]["crc32"])
        shared = on_root(comm, lambda: _read_shared(self._shared(number), content["shared"]))
        counts = {path: part["keys"] for path, part in parts.items()}
        fields = _read_fields(comm, counts, content["rows"], keys)
        return Checkpoint(content["step"], content["meta"], fields, shared)


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())


def _write(path: Path, arrays: Iterable[Any]) -> int:
    """Put contiguous arrays on the disk end to end, and return their checksum."""
    checksum = 0
    with files.writing(path), path.open("wb") as file:
        for array in arrays:
            data = array.ravel().data
            file.write(data)
            checksum = zlib.crc32(data, checksum)
        file.flush()
        files.sync(file.fileno())
    return checksum


def _write_part(path: Path, keys: Indices, fields: dict[str, Floats]) -> dict[str, int]:
    for name, field in fields.items():
        if field.shape[1:] != (len(keys),):
            raise ValueError(f"field {name!r} has shape {field.shape} for {len(keys)} keys")
    # Row by row, because a strided history must not be copied whole.
    rows = (np.ascontiguousarray(row, _VALUE) for field in fields.values() for row in field)
    arrays = itertools.chain([np.ascontiguousarray(keys, _KEY)], rows)
    return {"keys": len(keys), "crc32": _write(path, arrays)}


def _read_manifest(path: Path) -> Any:
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format"] > FORMAT
        sound = newer or _checksum(manifest["content"]) == manifest["crc32"]
    except OSError as error:
        raise _DamageError(f"{path.name} cannot be read ({error.strerror})") from error
    except (ValueError, KeyError, TypeError):
        newer = sound = False
    if newer:
        raise InputError(
            f"{path} has checkpoint format {manifest['format']}, but this subdiffx reads "
            f"formats up to {FORMAT}. Resume with the newer subdiffx that wrote it."
        )
    if not sound:
        raise _DamageError(f"{path.name} is cut short or altered")
    return manifest["content"]


def _verify(path: Path, expected: int) -> None:
    checksum = 0
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                checksum = zlib.crc32(block, checksum)
    except OSError as error:
        raise _DamageError(f"{path.name} cannot be read ({error.strerror})") from error
    if checksum != expected:
        raise _DamageError(f"{path.name} is cut short or altered")


def _read_shared(path: Path, entry: dict[str, Any]) -> dict[str, Floats]:
    _verify(path, entry["crc32"])
    with path.open("rb") as file:
        return {
            name: np.fromfile(file, _VALUE, math.prod(shape)).reshape(shape)
            for name, shape in entry["shapes"].items()
        }


def _read_fields(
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
            with path.open("rb") as file:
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
                stored = np.fromfile(path, _KEY, count)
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
