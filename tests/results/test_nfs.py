"""The rules that flock(2) and nfs(5) give for NFS, imposed on a local folder."""

import errno
import fcntl
import os
from pathlib import Path

import psutil
import pytest

from subdiffx.results import lock, visibility
from subdiffx.results.lock import FolderLock
from subdiffx.runtime.errors import InputError


@pytest.fixture
def foreign(tmp_path, monkeypatch):
    """A lock file that may only be read, where an exclusive lock needs a writable descriptor."""
    path = FolderLock(tmp_path).path
    path.write_text("process 7 on elsewhere\n")
    real_flock, real_open = fcntl.flock, os.open

    def flock(descriptor, operation):
        mode = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE
        if operation & fcntl.LOCK_EX and mode == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        real_flock(descriptor, operation)

    def open_as_another_user(name, flags, *rest, **options):
        if flags & os.O_RDWR and path.exists() and "elsewhere" in path.read_text():
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(name, flags, *rest, **options)

    with path.open("r+") as file:
        monkeypatch.setattr(fcntl, "flock", flock)
        monkeypatch.setattr(os, "open", open_as_another_user)
        yield file


def test_the_live_run_of_another_user_is_seen(tmp_path, foreign):
    fcntl.flock(foreign, fcntl.LOCK_EX)
    with pytest.raises(InputError, match=r"\(process 7 on elsewhere\)"):
        FolderLock(tmp_path).acquire()


def test_the_leftover_lock_of_another_user_is_taken_over_and_excludes(tmp_path, foreign):
    ours = FolderLock(tmp_path)
    assert ours.acquire()
    with pytest.raises(InputError, match=f"process {os.getpid()} "):
        FolderLock(tmp_path).acquire()
    ours.release()


def test_the_lock_file_is_closed_before_it_is_removed_and_still_excludes(tmp_path, monkeypatch):
    first, second = FolderLock(tmp_path), FolderLock(tmp_path)
    first.acquire()
    # The first holder is held up between closing and removing, until the second one waits.
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", lambda _: None)
        first.release()
    assert str(first.path) not in [file.path for file in psutil.Process().open_files()]
    waits = []
    monkeypatch.setattr(lock.time, "sleep", lambda _: waits.append(first.path.unlink()))
    assert second.acquire()
    assert len(waits) == 1
    with pytest.raises(InputError, match="in use"):
        FolderLock(tmp_path).acquire()
    second.release()
    assert not list(tmp_path.iterdir())


def test_a_holder_that_was_killed_while_leaving_blocks_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_REMOVAL_SECONDS", 0.02)
    ours = FolderLock(tmp_path)
    ours.path.write_text("released\n")
    assert ours.acquire()
    ours.release()


def test_a_file_that_arrives_late_is_waited_for(tmp_path, monkeypatch):
    path, states = tmp_path / "late", iter([b"stale", b"stale", b"fresh"])
    monkeypatch.setattr(visibility.time, "sleep", lambda _: path.write_bytes(next(states)))
    assert visibility.wait_for(path, b"fresh")
    monkeypatch.setattr(visibility, "_LOCAL_SECONDS", 0.0)
    monkeypatch.setattr(visibility, "_NFS_SECONDS", 0.0)
    assert not visibility.wait_for(path, b"of another run")
