import errno
import fcntl
import logging
import os
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from sample_spaces import build_mesh, lagrange, owned_values
from subdiffx.results.checkpoint import Checkpoints
from subdiffx.results.files import draft_of
from subdiffx.results.folder import RUN_FILES, OutputFolder, write_atomically
from subdiffx.results.snapshots import SnapshotWriter
from subdiffx.runtime.errors import InputError, OutputError
from xdmf_reading import read_snapshots

COMM = MPI.COMM_WORLD
OTHERS = ["checkpoints/000001.json.bak", "errors.csv", "notes.txt", "snapshots/u-best.h5"]


def run(path, t, **options):
    with OutputFolder(path, COMM, RUN_FILES, **options) as folder:
        space = lagrange(build_mesh("interval"))
        SnapshotWriter(folder.path, space, {}).write(t, owned_values(space))
        Checkpoints(folder.path, COMM).save(t, {}, np.arange(2), {}, {})
        for name in ("series.csv", "summary.json", "overview.png"):
            write_atomically(folder.path / name, str(t))


def listing(path):
    return sorted(str(file.relative_to(path)) for file in path.rglob("[!.]*") if file.is_file())


def assert_holds_run(path, t):
    assert [snapshot.t for snapshot in read_snapshots(path / "solution.xdmf")] == [t]
    assert Checkpoints(path, COMM).load(np.arange(2), print).step == t
    assert (path / "series.csv").read_text() == str(t)


def test_reruns_move_earlier_results_aside_whole(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path = tmp_path / "résultats [1]" / "a b"
    run(path, 1)
    assert "moved" not in caplog.text
    ours = listing(path)
    for name in OTHERS:
        (path / name).touch()
    run(path, 2)
    run(path, 3)
    assert f"moved to {path / 'previous-2'}" in caplog.text
    assert listing(path / "previous-1") == listing(path / "previous-2") == ours
    for t, place in enumerate([path / "previous-1", path / "previous-2", path], start=1):
        assert_holds_run(place, t)
    assert all((path / name).exists() for name in OTHERS)


def test_overwrite_removes_our_files_and_no_others(tmp_path):
    run(tmp_path, 1)
    for name in OTHERS:
        (tmp_path / name).touch()
    draft_of(tmp_path / "snapshots/u-000007.h5").touch()
    with OutputFolder(tmp_path, COMM, RUN_FILES, overwrite=True):
        pass
    assert listing(tmp_path) == OTHERS
    assert not list(tmp_path.rglob(".*"))


def test_resume_and_other_commands_leave_a_run_in_place(tmp_path):
    run(tmp_path, 1)
    before = listing(tmp_path)
    with OutputFolder(tmp_path, COMM, ["errors.csv", "errors.png"]):
        pass
    assert listing(tmp_path) == before
    with OutputFolder(tmp_path, COMM, RUN_FILES, resume=True) as folder:
        assert_holds_run(tmp_path, 1)
        folder.clear()
    assert listing(tmp_path) == [f"previous-1/{name}" for name in before]


@pytest.mark.parametrize("moved", [0, 3, 8])
def test_an_interrupted_move_is_finished_by_the_next_run(tmp_path, monkeypatch, moved):
    run(tmp_path, 1)
    rename, allowed = os.rename, iter(range(moved))

    def interrupted(*paths):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        rename(*paths)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "rename", interrupted)
        run(tmp_path, 2)
    run(tmp_path, 3, resume=True)
    assert_holds_run(tmp_path / "previous-1", 1)
    assert_holds_run(tmp_path, 3)


def test_a_second_run_is_refused_and_touches_nothing(tmp_path):
    with OutputFolder(tmp_path, COMM, RUN_FILES):
        (tmp_path / "series.csv").write_text("mine")
        for _ in range(2):
            with pytest.raises(InputError, match=f"in use by another run .process {os.getpid()} "):
                run(tmp_path, 1, overwrite=True)
    assert listing(tmp_path) == ["series.csv"]
    run(tmp_path, 2)
    assert_holds_run(tmp_path, 2)


def test_a_file_system_without_locks_works(tmp_path, monkeypatch, caplog):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    run(tmp_path, 1)
    assert_holds_run(tmp_path, 1)
    assert "cannot be locked" in caplog.text


@pytest.mark.parametrize("name", ["taken", "taken/deeper"])
def test_a_file_in_place_of_the_folder(tmp_path, name):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken is a file"):
        run(tmp_path / name, 1)


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [("snapshots", Path.touch, "a file"), ("series.csv", Path.mkdir, "a folder")],
)
def test_something_of_the_users_under_one_of_our_names(tmp_path, name, make, cause):
    make(tmp_path / name)
    with pytest.raises(OutputError, match=f"{name}: {cause} of that name is in the way"):
        run(tmp_path, 1, overwrite=True)
    assert (tmp_path / name).exists()


def test_an_unwritable_folder(tmp_path):
    user = os.geteuid()
    tmp_path.chmod(0o555)
    os.seteuid(user or 65534)  # Root may write anywhere.
    try:
        with pytest.raises(OutputError, match="permission denied"):
            run(tmp_path, 1)
    finally:
        os.seteuid(user)
        tmp_path.chmod(0o700)


def test_a_full_disk_leaves_the_old_file(tmp_path):
    path = tmp_path / "fit.json"
    write_atomically(path, b"old")
    draft_of(path).symlink_to("/dev/full")
    with pytest.raises(OutputError, match=r"fit\.json: the disk is full"):
        write_atomically(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
