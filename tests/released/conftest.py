import shutil

import pytest

from released import pinned


@pytest.fixture
def among_cases(tmp_path, monkeypatch):
    """Work in a copy of the small cases."""
    shutil.copytree(pinned.FIXTURES / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
