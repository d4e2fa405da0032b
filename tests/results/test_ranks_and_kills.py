"""The writers together, in real processes."""

import os
import signal
import subprocess
import time

from mpi4py import MPI

import numpy as np
import pytest

import launch
from sample_spaces import field
from subdiffx.results.checkpoint import Checkpoints
from subdiffx.results.folder import RUN_FILES, OutputFolder
from subdiffx.results.series import read_series
from subdiffx.runtime.errors import InputError
from xdmf_reading import read_snapshots

COMM = MPI.COMM_WORLD
PRELUDE = f"""
import json, sys
sys.path.insert(0, {str(launch.ROOT / "tests")!r})
from contextlib import nullcontext
from pathlib import Path
from mpi4py import MPI
import numpy as np
from full_disk import files_limited_to
from sample_spaces import *
from subdiffx.runtime.errors import SubdiffxError
from subdiffx.results.checkpoint import Checkpoints
from subdiffx.results.folder import RUN_FILES, OutputFolder
from subdiffx.results.plots import plot_overview
from subdiffx.results.series import SeriesWriter
from subdiffx.results.snapshots import SnapshotWriter
from subdiffx.results.views import view_of
comm, root = MPI.COMM_WORLD, Path(sys.argv[1])

def run(path, space, steps):
    points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
    keys = (np.rint(points * 1000) @ [1, 2**12, 2**24]).astype(np.int64)
    regions = dict(
        left=cells_where(space, lambda x, y, z: x < 2 / 3),
        right=cells_where(space, lambda x, y, z: x > 1 / 3),
    )
    with OutputFolder(path, comm, RUN_FILES, resume=True):
        store = Checkpoints(path, comm)
        last = store.load(keys, lambda meta: None)
        done, state = (last.step, last.fields["u"]) if last else (-1, np.array([keys, -keys]) - 1.0)
        assert np.array_equal(state, np.array([keys, -keys]) + done)
        snapshots = SnapshotWriter(path, space, regions, keep_until=done)
        with SeriesWriter(path / "series.csv", comm, ["t"], keep_rows=done + 1) as series:
            for step in range(done + 1, done + 1 + steps):
                state = state + 1
                snapshots.write(step, field(points, step))
                series.append([step])
                series.flush(sync=True)
                if step % 2:
                    store.save(step, dict(), keys, dict(u=state), dict())
                yield step
"""
ON_RANKS = """
spaces = dict(cube=lagrange(build_mesh("tetrahedron"), 3), one=lagrange(build_mesh("curved"), 2))
for name, space in spaces.items():
    list(run(root / name, space, 3))
    image = view_of(function_of(space)).image
    if comm.rank == 0:
        np.save(root / f"{name}-{comm.size}.npy", image)

def outcome(task):
    try:
        task()
    except SubdiffxError as error:
        return comm.allgather(str(error))

keys = np.arange(1000) + 1000 * comm.rank
store = Checkpoints(root / f"failing-{comm.size}", comm)
for step in (1, 2):
    store.save(step, {}, keys, {}, {})
snapshots = SnapshotWriter(root / f"failing-{comm.size}", spaces["cube"], {})
with files_limited_to(4000) if comm.rank == 1 else nullcontext():
    errors = [
        outcome(lambda: store.save(3, {}, keys, {}, {})),
        outcome(lambda: snapshots.write(0, owned_values(spaces["cube"]))),
    ]
if comm.rank == 0:
    (root / f"failing-{comm.size}/checkpoints/000002-000001.bin").write_bytes(b"")
steps = comm.allgather(store.load(keys, lambda meta: None).step)
with OutputFolder(root, comm, RUN_FILES):
    errors.append(outcome(OutputFolder(root, comm, RUN_FILES).__enter__))
errors.append(outcome(lambda: plot_overview(root / "no/o.png", function_of(space), {}, "")))
if comm.rank == 0:
    print(json.dumps([errors, steps]))
"""
ENDLESS = """
for step in run(root, lagrange(build_mesh("triangle")), 10**6):
    print(step, flush=True)
"""


def checked_snapshots(folder):
    snapshots = read_snapshots(folder / "solution.xdmf")
    for step, snapshot in enumerate(snapshots):
        assert snapshot.t == step
        np.testing.assert_allclose(snapshot.u, field(snapshot.points, step), atol=1e-13)
    return snapshots


@pytest.fixture(scope="module")
def on_ranks(tmp_path_factory):
    """Three steps on 3 ranks, then three more on 2 from the checkpoint of the second."""
    root = tmp_path_factory.mktemp("ranks")
    return root, {ranks: launch.script(PRELUDE + ON_RANKS, root, ranks=ranks) for ranks in (3, 2)}


@pytest.mark.parametrize("name", ["cube", "one"])
def test_a_run_continues_on_other_ranks_even_with_no_cells(on_ranks, name):
    root, _ = on_ranks
    assert len(checked_snapshots(root / name)) == 5
    assert list(read_series(root / name / "series.csv")["t"]) == [0, 1, 2, 3, 4]
    images = [np.load(root / f"{name}-{ranks}.npy") for ranks in (3, 2)]
    np.testing.assert_allclose(*images, atol=1e-8)
    assert np.isfinite(images[0]).mean() > 0.7


def test_cells_and_regions_from_several_ranks_fit_together(on_ranks):
    for snapshot in checked_snapshots(on_ranks[0] / "cube"):
        assert len(snapshot.points) == 10**3
        assert np.abs(snapshot.sizes).sum() == pytest.approx(1)
        third = (3 * snapshot.points[snapshot.cells, 0].mean(axis=1)).astype(int)
        assert np.array_equal(snapshot.region, np.array([1, 3, 2])[third])


def test_what_goes_wrong_on_one_rank_reaches_all(on_ranks):
    for ranks, (errors, steps) in on_ranks[1].items():
        assert steps == [1] * ranks
        causes = ["000003-000001.bin", "mesh-000000.h5", "in use", "o.png"]
        for messages, cause in zip(errors, causes, strict=True):
            assert messages == messages[:1] * ranks
            assert cause in messages[0]


def assert_usable(folder, finished, caplog):
    snapshots = checked_snapshots(folder)
    keys = (np.rint(snapshots[0].points * 1000) @ [1, 2**12, 2**24]).astype(np.int64)
    last = Checkpoints(folder, COMM).load(keys, lambda meta: None)
    assert np.array_equal(last.fields["u"], np.array([keys, -keys]) + last.step)
    rows = read_series(folder / "series.csv")["t"]
    assert np.array_equal(rows, np.arange(len(rows)))
    assert min(len(snapshots), len(rows)) > max(finished, last.step)
    assert last.step >= finished - 1
    assert "damaged" not in caplog.text


def test_files_are_usable_at_any_moment_and_after_kills(tmp_path, caplog):
    random = np.random.default_rng(6)
    for _ in range(3):
        command = launch.command("-c", PRELUDE + ENDLESS, tmp_path)
        with subprocess.Popen(command, env=launch.ENVIRONMENT, stdout=subprocess.PIPE) as child:
            try:
                finished = [int(child.stdout.readline()) for _ in range(2)][-1]
                with pytest.raises(InputError, match=f"process {child.pid} "):
                    OutputFolder(tmp_path, COMM, RUN_FILES).__enter__()
                # A stopped process shows what a kill would leave, without the cost of a restart.
                for pause in random.uniform(0, 0.003, 8):
                    child.send_signal(signal.SIGSTOP)
                    os.waitpid(child.pid, os.WUNTRACED)
                    assert_usable(tmp_path, finished, caplog)
                    child.send_signal(signal.SIGCONT)
                    time.sleep(pause)
            finally:
                child.kill()
            finished = max([finished, *map(int, child.stdout.read().split())])
        assert_usable(tmp_path, finished, caplog)
