"""Tells our files by their content, where the folder's record does not list them.

Checkpoints carry their own checksums, and release 0.1 kept no record at all.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from subdiffx.results.checkpoint_format import read_manifest
from subdiffx.results.files import SERIAL
from subdiffx.results.record import Record, checksum_of
from subdiffx.results.series import is_as_written
from subdiffx.runtime.errors import SubdiffxError

_BEGINNINGS = {
    "solution.xdmf": b'<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n'
    b'<Grid Name="solution" GridType="Collection"',
    f"snapshots/u-{SERIAL}.h5": b"\x89HDF",
    f"snapshots/mesh-{SERIAL}.h5": b"\x89HDF",
    "overview.png": b"\x89PNG",
    "series.csv": b"t,mass,l2_norm",
}


def recognise_run(record: Record) -> None:
    """Add the files of an earlier run to the `record`, as far as they are surely unchanged."""
    path = record.folder / "summary.json"
    summary = _our_summary(path)
    killed = summary.get("status") == "running"
    _recognise_checkpoints(record, killed)
    if not summary or record.knows(path):
        return
    record.add(path, checksum_of(path))
    ended = path.stat().st_mtime_ns
    for pattern, beginning in _BEGINNINGS.items():
        for found in filter(Path.is_file, record.folder.glob(pattern)):
            # A run writes its summary last, so any later change is the user's.
            if (killed or found.stat().st_mtime_ns <= ended) and _looks_ours(found, beginning):
                record.add(found, checksum_of(found))


def released_snapshot_times(folder: Path) -> dict[int, float]:
    """The time of each snapshot number, for release 0.1, whose files do not hold theirs.

    They follow from the case in the summary, unless a resume may have changed the schedule.
    """
    summary = _our_summary(folder / "summary.json")
    with suppress(LookupError, TypeError):
        if summary["resumed_at"] is None:
            output, time = summary["case"]["output"], summary["case"]["time"]
            if "times" in output:
                return dict(enumerate(output["times"]))
            count = min(output["snapshots"], time["steps"])
            return {k: time["end"] * k / count for k in range(count)} | {count: time["end"]}
    return {}


def _our_summary(path: Path) -> dict[str, Any]:
    """The content of a summary that is laid out as we write it, or else nothing."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        text = path.read_bytes().decode() if path.is_file() else ""
        summary = json.loads(text)
        ours = "subdiffx" in summary["versions"] and list(summary)[-1] == "versions"
        if ours and text == json.dumps(summary, indent=2, ensure_ascii=False) + "\n":
            return dict(summary)
    return {}


def _looks_ours(path: Path, beginning: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        if file.read(len(beginning)) == beginning:
            return path.suffix != ".csv" or is_as_written(beginning + file.read())
    return False


def _recognise_checkpoints(record: Record, killed: bool) -> None:
    folder = record.folder / "checkpoints"
    for path in folder.glob(f"{SERIAL}-*.bin"):
        unfinished = killed and not path.with_name(f"{path.name[:6]}.json").exists()
        if not unfinished:
            record.parts[f"checkpoints/{path.name}"] = None
    for path in filter(Path.is_file, folder.glob(f"{SERIAL}.json")):
        with suppress(SubdiffxError, LookupError):
            content = read_manifest(path)
            entries = {f"{rank:06d}": part for rank, part in enumerate(content["parts"])}
            for ending, entry in (entries | {"shared": content["shared"]}).items():
                record.parts[f"checkpoints/{path.stem}-{ending}.bin"] = entry["crc32"]
            if not record.knows(path):
                record.add(path, checksum_of(path))
