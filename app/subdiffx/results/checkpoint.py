"""Checkpoints that any number of ranks can read."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from subdiffx.results import checkpoint_format as stored
from subdiffx.results import files
from subdiffx.results.files import SERIAL
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError, OutputError
from subdiffx.runtime.parallel import Comm, on_root, together, warn


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A saved state, with one column of each field per key that was asked for."""

    step: int
    meta: dict[str, Any]
    fields: dict[str, Floats]
    shared: dict[str, Floats]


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
                part = stored.write_part(self._part(number, comm.rank), keys, fields)
            parts = comm.gather(part)
            with together(comm):
                if comm.rank == 0:
                    rows = {name: len(field) for name, field in fields.items()}
                    content = {"step": int(step), "meta": meta, "rows": rows, "parts": parts}
                    content["shared"] = stored.write_shared(self._shared(number), shared)
                    stored.write_manifest(self._manifest(number), content)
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
            except stored.DamageError as damage:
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

    def _load(
        self, number: int, keys: Indices, check: Callable[[dict[str, Any]], None]
    ) -> Checkpoint:
        comm = self._comm
        content = on_root(comm, lambda: stored.read_manifest(self._manifest(number)))
        check(content["meta"])
        parts = {self._part(number, rank): part for rank, part in enumerate(content["parts"])}
        with together(comm):
            for path in list(parts)[comm.rank :: comm.size]:
                stored.verify(path, parts[path]["crc32"])
        shared = on_root(comm, lambda: stored.read_shared(self._shared(number), content["shared"]))
        counts = {path: part["keys"] for path, part in parts.items()}
        fields = stored.read_fields(comm, counts, content["rows"], keys)
        return Checkpoint(content["step"], content["meta"], fields, shared)
