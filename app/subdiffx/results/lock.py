"""The lock on an output folder, which must also hold on NFS."""

import errno
import fcntl
import os
import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path

from subdiffx.results.files import sync
from subdiffx.runtime.errors import InputError

_RELEASED = b"released\n"
_REMOVAL_SECONDS = 2.0


class FolderLock:
    """A lock held by the kernel, which lets go of it however the process ends."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / ".subdiffx.lock"
        self._descriptor: int | None = None

    def acquire(self) -> bool:
        """Take the lock. False means that the file system has no locks."""
        patient_until = time.monotonic() + _REMOVAL_SECONDS
        while True:
            descriptor, writable = self._open()
            try:
                locked = self._lock(descriptor, writable)
                # The last holder may have removed the file since we opened it, or be about to.
                leaving = os.pread(descriptor, len(_RELEASED), 0) == _RELEASED
                if not self._is_current(descriptor) or (
                    leaving and time.monotonic() < patient_until
                ):
                    time.sleep(0.01)
                elif writable or not self._remove():
                    self._descriptor = os.dup(descriptor)
                    self._sign(descriptor)
                    return locked
            finally:
                os.close(descriptor)

    def signature(self) -> bytes:
        """What the lock file says, which differs from run to run."""
        return b"" if self._descriptor is None else os.pread(self._descriptor, 1000, 0)

    def release(self) -> None:
        """Close before removing: NFS renames an open file to .nfsXXXX instead of removing it."""
        if self._descriptor is None:
            return
        descriptor, self._descriptor = self._descriptor, None
        try:
            os.pwrite(descriptor, _RELEASED, 0)
        except OSError:  # unmarked, the file is safe to remove only while it is locked
            self._remove()
            os.close(descriptor)
            return
        with suppress(OSError):
            os.close(descriptor)
        self._remove()

    def _open(self) -> tuple[int, bool]:
        try:
            return os.open(self.path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o666), True
        except PermissionError:
            # A killed run of another user, or of a container, leaves a file we can only read.
            if not self.path.exists():
                raise
            return os.open(self.path, os.O_RDONLY), False

    def _lock(self, descriptor: int, writable: bool) -> bool:
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if writable or error.errno != errno.EBADF:
                    raise
                # NFS gives a reader only a shared lock, which still shows that no run is left.
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.pread(descriptor, 200, 0).decode(errors="replace").partition("\n")[0]
            raise InputError(
                f"{self.path.parent} is in use by another run ({holder or 'still starting'}). "
                "Wait for it to end, or choose another output folder with -o."
            ) from None
        except OSError:
            return False
        return True

    def _is_current(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), self.path.stat())
        except FileNotFoundError:
            return False

    def _sign(self, descriptor: int) -> None:
        holder = f"process {os.getpid()} on {socket.gethostname()}\n{secrets.token_hex(8)}\n"
        with suppress(OSError):  # On a full disk, `overwrite` may yet make room.
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, holder.encode(), 0)
            sync(descriptor)

    def _remove(self) -> bool:
        with suppress(OSError):
            self.path.unlink()
            return True
        return False
