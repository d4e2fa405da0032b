import json
import struct
import zlib

from mpi4py import MPI

import numpy as np
import pytest

from full_disk import files_limited_to
from subdiffx.results.checkpoint import Checkpoints
from subdiffx.runtime.errors import InputError, OutputError

COMM = MPI.COMM_WORLD
KEYS = np.random.default_rng(0).permutation(200) * 2**40 - 7


def history(step, keys):
    return np.sin(np.outer(keys, [1, 2, 3]) + step).T


def save(store, step):
    fields = {"history": history(step, KEYS), "none": np.empty((0, len(KEYS)))}
    shared = {"matrix": step * np.arange(6.0).reshape(2, 3).T, "scalar": np.array(0.1)}
    store.save(step, {"name": "é", "t": step / 3}, KEYS, fields, shared)


def load(folder, keys=KEYS):
    return Checkpoints(folder, COMM).load(keys, lambda meta: None)


def numbers(folder):
    return sorted(int(path.name[:6]) for path in (folder / "checkpoints").iterdir())


@pytest.fixture
def folder(tmp_path):
    store = Checkpoints(tmp_path, COMM)
    for step in (10, 20, 30):
        save(store, step)
    return tmp_path


def test_there_may_be_none(tmp_path):
    assert load(tmp_path) is None


def test_the_newest_comes_back_in_the_order_asked_for(folder):
    keys = np.sort(KEYS)
    checkpoint = load(folder, keys)
    assert (checkpoint.step, checkpoint.meta) == (30, {"name": "é", "t": 10})
    assert np.array_equal(checkpoint.fields["history"], history(30, keys))
    assert checkpoint.fields["none"].shape == (0, 200)
    assert checkpoint.shared["matrix"].tolist() == [[0, 90], [30, 120], [60, 150]]
    assert checkpoint.shared["scalar"].tolist() == 0.1
    assert numbers(folder) == [2, 2, 2, 3, 3, 3]


def test_format_1_as_the_manual_describes_it(tmp_path):
    parts = [struct.pack("<2q4d", 9, 4, 0.9, 0.4, 9.0, 4.0), struct.pack("<q2d", 5, 0.5, 5.0)]
    shared = struct.pack("<2d", 1.5, 2.5)
    content = {
        "step": 12,
        "meta": {"t": 0.25},
        "rows": {"u": 1, "history": 1},
        "parts": [{"keys": len(part) // 24, "crc32": zlib.crc32(part)} for part in parts],
        "shared": {"shapes": {"sums": [1, 2]}, "crc32": zlib.crc32(shared)},
    }
    manifest = {"format": 1, "crc32": zlib.crc32(json.dumps(content).encode()), "content": content}
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints/000001.json").write_text(json.dumps(manifest))
    for name, data in zip(["000000", "000001", "shared"], [*parts, shared], strict=True):
        (tmp_path / f"checkpoints/000001-{name}.bin").write_bytes(data)
    checkpoint = load(tmp_path, np.array([4, 5, 9]))
    assert (checkpoint.step, checkpoint.meta) == (12, {"t": 0.25})
    assert checkpoint.fields["u"].tolist() == [[0.4, 0.5, 0.9]]
    assert checkpoint.fields["history"].tolist() == [[4, 5, 9]]
    assert checkpoint.shared["sums"].tolist() == [[1.5, 2.5]]


@pytest.mark.parametrize("name", ["000003.json", "000003-000000.bin", "000003-shared.bin"])
def test_any_damage_falls_back_to_the_one_before(folder, name, caplog):
    path = folder / "checkpoints" / name
    good = path.read_bytes()
    spoilt = [b"", good[: len(good) // 2], good + b"\0" * 8, b"[]"]
    for place in np.random.default_rng(2).integers(20, len(good), 15):
        spoilt.append(good[:place] + bytes([good[place] ^ 4]) + good[place + 1 :])
    for data in spoilt:
        caplog.clear()
        path.write_bytes(data)
        assert np.array_equal(load(folder).fields["history"], history(20, KEYS))
        assert f"{name} is cut short or altered. Using the one before, from step 20" in caplog.text
    path.unlink()
    assert load(folder).step == 20


def test_the_next_save_replaces_the_damaged_one_and_keeps_the_good(folder):
    (folder / "checkpoints/000003-000000.bin").unlink()
    store = Checkpoints(folder, COMM)
    store.load(KEYS, lambda meta: None)
    save(store, 25)
    assert numbers(folder) == [2, 2, 2, 4, 4, 4]
    assert load(folder).step == 25


def test_all_damaged_is_an_error(folder):
    for path in folder.glob("checkpoints/*.bin"):
        path.write_bytes(b"x")
    with pytest.raises(InputError, match=r"Every checkpoint .* damaged: 000003-.*000002-"):
        load(folder)


def test_a_newer_format_is_refused_and_not_skipped(folder):
    (folder / "checkpoints/000003.json").write_text('{"format": 3}')
    with pytest.raises(InputError, match=r"format 3, but .* up to 2"):
        load(folder)


@pytest.mark.parametrize("keys", [KEYS[1:], KEYS + 1, np.append(KEYS, 1)])
def test_other_unknowns_are_refused_after_the_callers_check(folder, keys):
    def refuse(meta):
        raise InputError(f"t was {meta['t']}")

    with pytest.raises(InputError, match="t was 10"):
        Checkpoints(folder, COMM).load(keys, refuse)
    with pytest.raises(InputError, match="another mesh or degree"):
        load(folder, keys)


def test_a_failed_save_leaves_both_checkpoints_and_nothing_else(folder):
    with files_limited_to(3000), pytest.raises(OutputError, match="Cannot write"):
        save(Checkpoints(folder, COMM), 40)
    assert numbers(folder) == [2, 2, 2, 3, 3, 3]
    assert load(folder).step == 30
