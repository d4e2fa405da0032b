from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
import pytest

from full_disk import files_limited_to
from sample_spaces import KINDS, build_mesh, cells_where, field, lagrange, owned_values
from subdiffx.results.snapshots import SnapshotWriter
from subdiffx.runtime.errors import OutputError
from xdmf_reading import read_snapshots


def write(folder, times, space=None, regions=None, **options):
    space = space or lagrange(build_mesh("triangle"))
    writer = SnapshotWriter(folder, space, regions or {}, **options)
    for t in times:
        writer.write(t, owned_values(space, t))
    return writer


def checked_times(folder):
    snapshots = read_snapshots(folder / "solution.xdmf")
    for snapshot in snapshots:
        np.testing.assert_allclose(snapshot.u, field(snapshot.points, snapshot.t), atol=1e-14)
    return [snapshot.t for snapshot in snapshots]


def measure(kind, degree):
    """The size of the polytope through the nodes."""
    if kind == "curve":
        return 30 * np.hypot(2 * np.sin(0.2), 0.4 / 6)
    if kind == "curved":
        # Archimedes: the parabolic arc lies 4 s (1 - s) times its sagitta off the chord.
        s = np.array(
            {1: [0, 1], 2: [0, 0.5, 1], 3: [0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1]}[degree]
        )
        height = 4 * s * (1 - s) * (1 - 0.5**0.5)
        return 0.5 + 2**0.5 * np.sum(np.diff(s) * (height[1:] + height[:-1]) / 2)
    return 4 * 3**0.5 if kind == "surface" else 1


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_vtk_reads_every_node_and_the_cells_fill_the_domain(tmp_path, kind, degree):
    space = lagrange(build_mesh(kind), degree)
    write(tmp_path, [0, 1e-9, 1 / 3], space)
    assert checked_times(tmp_path) == [0, 1e-9, 1 / 3]
    last = read_snapshots(tmp_path / "solution.xdmf")[-1]
    assert np.array_equal(np.unique(last.cells), np.arange(space.dofmap.index_map.size_global))
    assert last.sizes.min() > 0
    assert last.sizes.sum() == pytest.approx(measure(kind, degree), rel=1e-12)


def test_overlapping_regions_get_their_own_number_and_names_stay_text(tmp_path):
    space = lagrange(build_mesh("quadrilateral", n=4), 2)
    odd = '<a> & "é"\n{x}\x01'
    regions = {
        odd: cells_where(space, lambda x, y, z: x < 0.5),
        "empty": cells_where(space, lambda x, y, z: x < 0),
        "band": cells_where(space, lambda x, y, z: abs(x - 0.5) < 0.25),
    }
    write(tmp_path, [0], space, regions)
    (snapshot,) = read_snapshots(tmp_path / "solution.xdmf")
    quarter = (4 * snapshot.points[snapshot.cells, 0].mean(axis=1)).astype(int)
    assert np.array_equal(snapshot.region, np.array([1, 4, 3, 0])[quarter])
    legend = ElementTree.parse(tmp_path / "solution.xdmf").iter("Information")
    shown = odd.replace("\x01", "\ufffd")
    assert [(entry.get("Name"), entry.get("Value")) for entry in legend] == [
        ("region 1", shown),
        ("region 2", "empty"),
        ("region 3", "band"),
        ("region 4", shown),
        ("region 4", "band"),
    ]


def test_meshio_reads_the_series(tmp_path):
    write(tmp_path, [0, 2], regions={"first": np.array([0])})
    with meshio.xdmf.TimeSeriesReader(tmp_path / "solution.xdmf") as reader:
        points, _ = reader.read_points_cells()
        t, point_data, _ = reader.read_data(1)
        assert (reader.num_steps, t) == (2, 2)
    np.testing.assert_allclose(point_data["u"], field(points, 2))


def test_resuming_keeps_earlier_snapshots_and_drops_later_ones(tmp_path):
    write(tmp_path, [0, 0.1, 0.2, 0.3, 0.4])
    (tmp_path / "snapshots/u-000004 copy.h5").touch()
    assert write(tmp_path, [], keep_until=0.1).times == checked_times(tmp_path) == [0, 0.1]
    assert write(tmp_path, [0.25], keep_until=0.1).times == [0, 0.1, 0.25]
    assert checked_times(tmp_path) == [0, 0.1, 0.25]
    write(tmp_path, [], keep_until=-1)
    assert [path.name for path in tmp_path.rglob("*.*")] == ["u-000004 copy.h5"]


def test_resuming_after_files_were_deleted_or_spoilt(tmp_path, caplog):
    assert write(tmp_path, [0, 1, 2], keep_until=5).times == [0, 1, 2]
    (tmp_path / "snapshots/u-000001.h5").unlink()
    write(tmp_path, [3], keep_until=2)
    assert checked_times(tmp_path) == [0, 2, 3]
    assert "loses 1 snapshot" in caplog.text
    (tmp_path / "solution.xdmf").write_text("<Xdmf>")
    assert write(tmp_path, [4], keep_until=3).times == checked_times(tmp_path) == [0, 2, 3, 4]


def test_a_snapshot_is_never_drawn_on_another_runs_mesh(tmp_path, caplog):
    write(tmp_path, [0])
    write(tmp_path, [1], keep_until=0)
    (tmp_path / "solution.xdmf").unlink()
    (tmp_path / "snapshots/mesh-000001.h5").rename(tmp_path / "mesh.h5")
    assert write(tmp_path, [2], keep_until=1).times == checked_times(tmp_path) == [0, 2]
    assert "u-000001.h5" in caplog.text
    (tmp_path / "mesh.h5").rename(tmp_path / "snapshots/mesh-000001.h5")
    assert write(tmp_path, [], keep_until=2).times == checked_times(tmp_path) == [0, 1, 2]


def test_a_reader_neither_blocks_a_rerun_nor_loses_its_data(tmp_path):
    write(tmp_path, [0])
    with h5py.File(tmp_path / "snapshots/u-000000.h5") as held:
        write(tmp_path, [5, 6])
        assert held["u"][:].max() < 5
    assert checked_times(tmp_path) == [5, 6]


@pytest.mark.parametrize("room", [100, 2500])
def test_a_failed_write_leaves_the_earlier_snapshots(tmp_path, room):
    space = lagrange(build_mesh("triangle"))
    writer = write(tmp_path, range(4), space)
    with files_limited_to(room), pytest.raises(OutputError, match="Cannot write"):
        writer.write(4, owned_values(space, 4))
    assert checked_times(tmp_path) == writer.times == [0, 1, 2, 3]
    assert not list(tmp_path.rglob("*.draft"))
