"""People edit, move and delete files in a results folder, and then run commands in it."""

import os
import random
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import launch
from runs import assert_same_results, snapshots
from subdiffx.cli import main
from subdiffx.results.folder import RUN_FILES
from subdiffx.results.record import NAME
from subdiffx.results.series import read_series

CASE = """
[domain]
shape = "interval"
cells = 8
[equation]
alpha = 0.6
initial = "sin(pi * x)"
[time]
end = 1
steps = 8
[output]
snapshots = 4
checkpoint_steps = 3
plots = false
probes = { mid = [0.5] }
"""
LONGER = "--set time.end=2 --set time.steps=16 --set output.snapshots=8"
FIT = "data.csv --vary equation.alpha -o out"
COMMANDS = [
    "run case.toml -o out",
    f"run case.toml -o out --resume {LONGER}",
    "study case.toml -o out --steps 2,4 --reference 8",
    f"fit case.toml {FIT}",
    f"fit out/fitted.toml {FIT}",
    "reproduce 5 --cells 2 -o out",
]
COMMANDS += [f"{command} --overwrite" for command in COMMANDS]
COMMANDS += ["new out/fitted.toml", "check out/fitted.toml"]
NAMES = [name.replace("[0-9]" * 6, f"{number:06d}") for name in RUN_FILES for number in (1, 5)]
NAMES += ["errors.csv", "errors.png", "fit.json", "fitted.toml", "reproduce.csv", "previous-1"]
OUT = Path("out")
SEEDS = int(os.environ.get("SUBDIFFX_TEST_SEEDS", 2))


def command(line, status=0):
    found = main(line.split())
    assert status in (None, found)
    return found


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    """A folder `out` in which three commands have run, and the longer run in `whole`."""
    root = tmp_path_factory.mktemp("template")
    (root / "case.toml").write_text(CASE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        command(f"run case.toml -o whole {LONGER}")
        command(COMMANDS[0])
        series = read_series(OUT / "series.csv")
        table = np.column_stack([series["t"], series["probe_mid"].round(3)])[1:]
        np.savetxt("data.csv", table, delimiter=",", header="t,probe_mid", comments="")
        command(COMMANDS[2])
        command(COMMANDS[3])
    return root


@pytest.fixture(autouse=True)
def _in_a_copy(template, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(template, tmp_path / "copy"))


def files(folder=Path()):
    found = sorted(folder.rglob("[!.]*"))
    return {path: path.read_bytes() for path in found if path.is_file() and not path.is_symlink()}


def edit_at_random(rng):
    """Make one edit, and return the content that it created, if any."""
    path = rng.choice([path for path, content in files(OUT).items() if content])
    content, stamp, remark = path.read_bytes(), path.stat(), f"# {rng.random()}\n".encode()
    kind = rng.choice(["append", "alter", "replace", "plant", "link", "delete", "move", "forget"])
    if kind in ("plant", "link"):
        path = OUT / rng.choice(NAMES)
        if path.is_dir():
            return None
        path.unlink(missing_ok=True)
        if kind == "link":
            path.symlink_to(Path(f"mine-{rng.random()}").absolute())
    if kind == "delete":
        path.unlink()
    elif kind == "move":
        path.rename(path.with_name(f"{rng.random()}{path.suffix}"))
    elif kind == "forget":
        (OUT / NAME).write_text(rng.choice(["", "[]", '{"files": {"series.csv": []}, "rows": {}}']))
        return kind, None
    elif kind == "alter":  # one byte, which shows in neither the size nor the time
        place = rng.randrange(len(content))
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    else:
        path.write_bytes(content + remark if kind == "append" else remark)
    return kind, path.read_bytes() if path.exists() else None


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("line", COMMANDS)
def test_no_command_loses_what_it_did_not_write(line, seed, capsys):
    rng = random.Random(f"{line} {seed}")
    made = dict.fromkeys(filter(None, (edit_at_random(rng) for _ in range(rng.randint(1, 8)))))
    # With the record gone too, nothing shows a change of one byte that has left no trace.
    traceless = "alter" if any(kind == "forget" for kind, _ in made) else None
    for words in (line, rng.choice(COMMANDS[:2] + COMMANDS[6:8])):
        before = files()
        inputs = {before.get(Path(word)) for word in words.split()}
        precious = inputs | {content for kind, content in made if kind != traceless}
        status = command(words, status=None)
        assert "Traceback" not in capsys.readouterr().err
        after = files()
        lost = Counter(before.values()) - Counter(after.values())
        assert not [path for path, content in before.items() if content in lost.keys() & precious]
        if "--overwrite" not in words and "--resume" not in words:
            assert not lost
        if status == 2:
            assert after == before
        for path, content in before.items():
            if not any(path.match(f"out/{name}") for name in [*RUN_FILES, *NAMES]):
                assert after[path] == content
        if status == 0 and "--resume" in words and not traceless:
            ours, whole = read_series(OUT / "series.csv"), read_series(Path("whole/series.csv"))
            assert ours["probe_mid"] == pytest.approx(whole["probe_mid"], rel=1e-7)


def test_untouched_results_are_overwritten_without_a_trace(capsys):
    for line in (COMMANDS[0], COMMANDS[2], COMMANDS[3], COMMANDS[1]):
        command(f"{line} --overwrite")
    assert not list(OUT.glob("previous-*"))
    assert "moved" not in capsys.readouterr().err


def test_files_of_our_names_in_a_folder_that_no_run_has_used(capsys):
    Path("mine").mkdir()
    mine = {"series.csv": "t,mass,l2_norm\n0.0,1.0,2.0\n", "summary.json": '{"format": 1}\n'}
    for name, text in mine.items():
        Path("mine", name).write_text(text)
    command("run case.toml -o mine --overwrite")
    assert {path.name: path.read_text() for path in Path("mine/previous-1").iterdir()} == mine
    assert "previous-1" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["solution.xdmf", "copy.xdmf"])
def test_a_mesh_that_lies_in_the_folder_outlives_overwrite(name):
    shutil.copy(OUT / "solution.xdmf", OUT / "copy.xdmf")
    Path("again.toml").write_text(
        CASE.replace('shape = "interval"\ncells = 8', f'file = "out/{name}"').replace("0.6", "0.3")
    )
    command("run again.toml -o out --overwrite")
    assert [t for t, *_ in snapshots(OUT / "previous-1")] == [0, 0.25, 0.5, 0.75, 1]


def test_a_deleted_index_is_rebuilt_across_resumes():
    before = files(OUT / "snapshots")
    for options in ("--set time.end=1.5 --set time.steps=12 --set output.snapshots=6", LONGER):
        (OUT / "solution.xdmf").unlink()
        command(f"run case.toml -o out --resume {options}")
    index = (OUT / "solution.xdmf").read_text()
    (OUT / "solution.xdmf").unlink()
    command(COMMANDS[1])
    assert (OUT / "solution.xdmf").read_text() == index
    assert before.items() <= files().items()
    assert_same_results(OUT, Path("whole"))


@pytest.mark.parametrize(
    "edit",
    [
        lambda head, rows: [head, "s,kg,1,-", *rows, ""],
        lambda head, rows: [head, "", *rows[:3], ",,,", *rows[3:], "", ""],
        lambda head, rows: [f"\ufeff{head}\r", *(f"{row}\r" for row in rows), ""],
        lambda head, rows: [head, *('"' + row.replace(",", '","') + '"' for row in rows)],
        lambda head, rows: [head, *rows, "mean,1,2,3", ""],
    ],
    ids=["units", "empty rows", "Windows", "quotes", "a row of the user's"],
)
def test_a_series_from_a_spreadsheet_is_continued_and_kept(edit):
    head, *rows = (OUT / "series.csv").read_text().splitlines()
    edited = "\n".join(edit(head, rows)).encode()
    (OUT / "series.csv").write_bytes(edited)
    command(COMMANDS[1])
    assert_same_results(OUT, Path("whole"))
    assert (OUT / "previous-1/series.csv").read_bytes() == edited


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda rows: rows[::-1], "times do not increase"),
        (lambda rows: rows[:2] + rows[3:], "has 8 whole rows"),
        (lambda rows: rows[:2] + rows[3:] + ["9,0,0,0"], "a row is missing"),
        (lambda rows: [row[:-3] + "77" for row in rows[:8]] + rows[8:], "rounded or edited"),
        (lambda rows: [row + ",1" for row in rows], "5 cells for 4 columns"),
        (lambda rows: [*rows[:-1], "1,#N/A,0,0"], "not all numbers"),
    ],
)
def test_a_series_whose_numbers_changed_is_refused_and_kept(edit, cause, capsys):
    head, *rows = (OUT / "series.csv").read_text().splitlines()
    (OUT / "series.csv").write_text("\n".join([head, *edit(rows), ""]))
    before = files()
    command(COMMANDS[1], status=2)
    assert cause in capsys.readouterr().err
    assert files() == before


@pytest.fixture
def released():
    """A stopped run of release 0.1, with the summary last, as it was written."""
    shutil.copytree(launch.ROOT / "tests/fixtures/format-1", "old")
    Path("old/stopped/summary.json").touch()
    return Path("old/stopped")


@pytest.mark.parametrize("edited", [None, "series.csv", "solution.xdmf"])
def test_a_folder_of_the_release_is_overwritten_but_for_what_was_edited(released, edited):
    if edited:
        (released / edited).write_text((released / edited).read_text().replace("0.2", "0.3"))
        later = (released / "summary.json").stat().st_mtime + 10
        os.utime(released / edited, (later, later))
    command(f"run case.toml -o {released} --overwrite")
    assert [path.name for path in released.glob("previous-*/*")] == ([edited] if edited else [])


def test_the_index_of_the_release_is_rebuilt(released):
    (released / "solution.xdmf").unlink()
    for folder in (released, "old/whole"):
        command(f"run old/case.toml -o {folder} --resume")
    assert_same_results(released, Path("old/whole"))
    assert not list(released.glob("previous-*"))


def test_a_snapshot_of_unknown_time_stays_and_the_user_is_told(released, capsys):
    for name in ("solution.xdmf", "summary.json"):
        (released / name).unlink()
    before = files(released / "snapshots")
    command(f"run old/case.toml -o {released} --resume")
    assert "loses 1 snapshot(s), such as snapshots/u-000000.h5" in capsys.readouterr().err
    assert before.items() <= files().items()
    assert [t for t, *_ in snapshots(released)] == [0.215, 0.6]
