import csv
from collections import Counter

from mpi4py import MPI

import pytest

import launch
from subdiffx.convergence.rates import slope
from subdiffx.published.cells import read_cells
from subdiffx.published.report import figure_lines, plot_decays, table_lines
from subdiffx.published.reproduce import reproduce

CELLS = read_cells()
# Time errors barely depend on the mesh, except in table 6, where t shrinks to 1e-8 for 2d-b.
COARSE = 40


def compute(cells, engine="reduced", resolution=COARSE, figure=False):
    options = {"engine": engine, "resolution": resolution, "figure": figure}
    return reproduce(cells, MPI.COMM_WORLD, announce=lambda _: None, **options)


def row(table, **wanted):
    cells = [
        cell
        for cell in CELLS
        if cell.table == table
        and all(getattr(cell.stated.run, key) == value for key, value in wanted.items())
    ]
    assert len(cells) >= 5
    return cells


def test_the_data_hold_every_cell_and_finding():
    assert len({(cell.table, cell.stated) for cell in CELLS}) == len(CELLS) == 246
    notes = Counter(cell.note for cell in CELLS)
    assert notes == {"": 195, "typo": 1, "time": 20, "scheme": 30}


def test_a_row_of_every_table_agrees_with_the_source():
    cells = [
        *row(1, alpha=0.5),
        *row(2, alpha=0.1),
        *row(3, alpha=0.1),
        *row(4, scheme="cn", alpha=0.8),
        *row(5, scheme="bdf2", t=0.01),
        *row(6, example="2d-a"),
        *row(7, scheme="l1-2", alpha=0.5),
        *row(8, beta=0.2),
    ]
    result = compute(cells)
    assert result.failures() == []
    (typo,) = (cell for cell in cells if cell.note)
    assert result.errors[typo.stated] == pytest.approx(10 * typo.published, rel=0.02)


def test_cells_with_a_finding_disagree_as_stated_and_agree_as_found():
    cells = row(4, scheme="bdf2", alpha=0.2)
    cells += [*row(4, scheme="l1-2", alpha=0.5), *row(9, example="2d-b", alpha=0.5)]
    result = compute(cells)
    for cell in cells:
        assert result.errors[cell.stated] < 0.7 * cell.published
        assert result.errors[cell.matching] == pytest.approx(cell.published, rel=0.02)
    assert result.failures() == []
    text = "\n".join(table_lines(result))
    for words in ("computed: l1-2, t = 0.1", "computed: cn, t = 0.1", "* time:", "* scheme:"):
        assert words in text


def test_the_smallest_errors_survive_rounding_on_the_sources_own_mesh():
    cells = row(1, alpha=0.9)
    errors = list(compute(cells, resolution=None).errors.values())
    # A direct solve without refinement is off by 5% in the last of these.
    assert slope([1 / 160, 1 / 320], errors[-2:]) == pytest.approx(2, abs=0.02)
    assert errors == pytest.approx([cell.published for cell in cells], rel=0.04)


def test_both_engines_give_the_same_errors():
    cells = row(7, scheme="cn", alpha=0.2)
    full, reduced = (compute(cells, engine, 16).errors for engine in ("full", "reduced"))
    assert full == pytest.approx(reduced, rel=2e-3)


def test_the_figure_falls_no_slower_than_the_error_bounds_allow(tmp_path):
    decays = compute([], resolution=16, figure=True).decays
    assert len(decays) == 6
    for decay in decays:
        assert (decay.times[0], decay.times[-1]) == pytest.approx((2e-6, 1e-3))
        scaled = [e * t**-decay.bound / 2e-6**2 for t, e in zip(*points(decay), strict=True)]
        assert 0.005 < max(scaled) < 5
    smooth = decays[2]
    assert slope(*points(smooth)) == pytest.approx(smooth.alpha - 2, abs=0.1)
    assert "2d-b, alpha = 0.8" in list(figure_lines(decays))[-1]
    plot_decays(tmp_path / "figure.png", decays)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def points(decay):
    return decay.times[3:], decay.errors[3:]


def test_the_command_writes_its_table_and_fails_where_a_cell_does(tmp_path):
    done = launch.subdiffx("reproduce", "6", "--cells", "20", ranks=2, cwd=tmp_path, status=1)
    assert done.stdout.count("Table 6") == done.stderr.count("outside the tolerance") == 1
    lines = (tmp_path / "results" / "reproduce.csv").read_text().splitlines()
    assert lines[0] == "table,example,scheme,alpha,beta,t,steps,reference,published,computed,note"
    off = [
        abs(float(r["computed"]) / float(r["published"]) - 1) > 0.02 for r in csv.DictReader(lines)
    ]
    assert off[:7] == [False] * 7
    assert off[-1]
    assert done.stdout.count("!") == 1 + sum(off)


def test_the_command_succeeds_where_every_cell_does(tmp_path):
    done = launch.subdiffx("reproduce", "3", "--cells", COARSE, "-o", tmp_path)
    assert "18 cells: 17 agree, 0 do not" in done.stdout


def test_an_unknown_table_is_refused(tmp_path):
    assert "no table '10'" in launch.subdiffx("reproduce", "10", cwd=tmp_path, status=2).stderr
    assert not any(tmp_path.iterdir())
