"""Waits for a file that another node has made, which NFS may show late."""

import os
import time
from contextlib import suppress
from pathlib import Path

_LOCAL_SECONDS = 5.0
_NFS_SECONDS = 65.0  # by default a client trusts what it knows of a folder for up to 60 s


def wait_for(path: Path, content: bytes | None = None) -> bool:
    """Whether `path` is there, with this `content` if one is given, or comes to be so."""
    if _is_there(path, content):
        return True
    deadline = time.monotonic() + (_NFS_SECONDS if _is_on_nfs(path) else _LOCAL_SECONDS)
    while time.monotonic() < deadline:
        # Opening a folder makes the client ask the server whether it has changed.
        for folder in reversed(path.absolute().parents):
            with suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
        if _is_there(path, content):
            return True
        time.sleep(0.05)
    return False


def _is_there(path: Path, content: bytes | None) -> bool:
    try:
        return os.path.lexists(path) and (content is None or path.read_bytes() == content)
    except OSError:
        return False


def _is_on_nfs(path: Path) -> bool:
    import psutil

    kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    folders = Path(os.path.realpath(path)).parents
    return next((str(kinds[up]) for up in folders if up in kinds), "").startswith("nfs")
