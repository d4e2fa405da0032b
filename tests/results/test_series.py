import csv

from mpi4py import MPI

import numpy as np
import pytest

from full_disk import files_limited_to
from subdiffx.results.series import SeriesWriter, read_series
from subdiffx.runtime.errors import InputError, OutputError

COMM = MPI.COMM_WORLD
NAMES = ["t", 'probe_a,"b"', "mean_é\nx", "flux_\ry"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "series.csv"


def write(path, rows, columns=NAMES, **options):
    with SeriesWriter(path, COMM, columns, **options) as writer:
        for row in rows:
            writer.append(row)


def test_every_bit_and_every_name_comes_back(path):
    table = np.random.default_rng(1).integers(0, 2**64, (3000, 4), np.uint64).view(float)
    table[:2] = [[np.nan, np.inf, -np.inf, 5e-324], [0.1, 1, -0.0, np.finfo(float).max]]
    write(path, table)
    series = read_series(path)
    assert list(series) == NAMES
    np.testing.assert_array_equal(np.column_stack(list(series.values())), table)
    with path.open(newline="", encoding="utf-8") as file:
        header, first, second, *_ = csv.reader(file)
    assert (header, first[:3], second[:3]) == (
        NAMES,
        ["nan", "inf", "-inf"],
        ["0.1", "1.0", "-0.0"],
    )


def test_the_file_grows_with_each_flush_and_rows_are_copied(path):
    row = np.zeros(2)
    with SeriesWriter(path, COMM, ["t", "mass"]) as writer:
        assert read_series(path)["mass"].shape == (0,)
        for step in range(3):
            row[:] = step
            writer.append(row)
        writer.flush()
        writer.flush(sync=True)
        assert path.read_text() == "t,mass\n0.0,0.0\n1.0,1.0\n2.0,2.0\n"


def test_rows_are_written_when_the_run_fails(path):
    with pytest.raises(ZeroDivisionError), SeriesWriter(path, COMM, ["t"]) as writer:
        writer.append([3])
        writer.append([1 / 0])
    assert path.read_text() == "t\n3.0\n"


@pytest.mark.parametrize("keep", [1, 3])
def test_resuming_drops_later_rows_and_a_torn_line(path, keep):
    write(path, [[step] * 4 for step in range(3)])
    path.write_bytes(path.read_bytes() + b"3.0,3.0,3.0,3")
    assert list(read_series(path)["t"]) == [0, 1, 2]
    write(path, [[9] * 4], keep_rows=keep)
    assert list(read_series(path)["t"]) == [*range(keep), 9]


def test_resuming_refuses_what_does_not_fit_and_leaves_it(path):
    with pytest.raises(InputError, match="No such file"):
        write(path, [], keep_rows=1)
    path.write_text("t,mass\n0,1\n1,")
    with pytest.raises(InputError, match=r"has 1 whole rows, .* after 2"):
        write(path, [], ["t", "mass"], keep_rows=2)
    with pytest.raises(InputError, match=r"columns are .*'mass'.* this run has .*'l2_norm'"):
        write(path, [], ["t", "l2_norm"], keep_rows=1)
    assert path.read_text() == "t,mass\n0,1\n1,"


def test_a_failed_write_leaves_whole_rows_and_can_be_repeated(path):
    with SeriesWriter(path, COMM, ["t"]) as writer:
        writer.append([0.125])
        with files_limited_to(5), pytest.raises(OutputError, match=r"Cannot write .*series\.csv"):
            writer.flush()
        assert path.read_text() == "t\n"
    assert path.read_text() == "t\n0.125\n"


@pytest.mark.parametrize("text", ["t,mass\n0,x\n", "t,mass\n0\n"])
def test_reading_a_spoilt_file(path, text):
    path.write_text(text)
    with pytest.raises(InputError, match=r"Cannot read .*series\.csv"):
        read_series(path)
