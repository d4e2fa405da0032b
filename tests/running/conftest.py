import pytest

import subdiffx
from runs import write_case


@pytest.fixture
def make_case(tmp_path):
    """make_case(name, *changes) is the small case, with its results in tmp_path / name."""
    path = write_case(tmp_path)

    def make(name, *changes):
        merged = {key: value for each in changes for key, value in each.items()}
        return subdiffx.load_case(path, merged | {"output.directory": tmp_path / name})

    return make
