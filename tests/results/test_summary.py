import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from subdiffx.results.summary import write_summary


def test_the_summary_is_strict_json_with_versions(tmp_path):
    content = {
        "dofs": np.int64(7),
        "case": {"file": Path("é\udcff.geo"), "times": (np.float32(0.5), np.inf)},
        "last": np.array([1.0, np.nan]),
    }
    write_summary(tmp_path / "summary.json", MPI.COMM_WORLD, content)
    text = (tmp_path / "summary.json").read_text(encoding="utf-8")
    summary = json.loads(text, parse_constant=pytest.fail)
    versions = summary.pop("versions")
    assert list(versions) == ["subdiffx", "python", "dolfinx", "petsc", "mpi", "numpy"]
    assert versions["numpy"] == np.__version__
    assert summary == {
        "format": 1,
        "dofs": 7,
        "case": {"file": "é\udcff.geo", "times": [0.5, None]},
        "last": [1.0, None],
    }
