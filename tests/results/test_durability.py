"""What a power cut would leave: a name must not reach the disk before its content."""

import os
from pathlib import Path

import subdiffx


def test_content_is_on_the_disk_before_its_name_and_rows_before_their_checkpoint(
    tmp_path, monkeypatch
):
    fsync, replace = os.fsync, Path.replace
    synced, unsynced_folders, published = {}, set(), []

    def is_safe(path):
        return synced.get(path.stat().st_ino) == path.stat().st_size

    def watched_fsync(descriptor):
        fsync(descriptor)
        status = os.fstat(descriptor)
        synced[status.st_ino] = status.st_size
        unsynced_folders.discard(status.st_ino)

    def watched_replace(draft, path):
        if path.suffix in (".json", ".csv", ".xdmf"):
            assert is_safe(draft), path
            unsynced_folders.add(path.parent.stat().st_ino)
            published.append(path)
        if path.parent.name == "checkpoints" and path.suffix == ".json":
            needed = [tmp_path / "series.csv", *path.parent.glob(f"{path.stem}-*.bin")]
            assert [is_safe(each) for each in needed] == [True] * 3
        return replace(draft, path)

    monkeypatch.setattr(os, "fsync", watched_fsync)
    monkeypatch.setattr(Path, "replace", watched_replace)
    subdiffx.run(
        subdiffx.Case(
            domain={"shape": "interval", "cells": 8},
            equation={"alpha": 0.5, "initial": "sin(pi * x)"},
            time={"end": 1, "steps": 6},
            output={"directory": tmp_path, "checkpoint_steps": 2, "plots": False},
        )
    )
    assert {"summary.json", "series.csv", "000003.json"} <= {path.name for path in published}
    assert not unsynced_folders
