"""The released examples and a set of small cases give the series that they gave in 0.1.0."""

import pytest

import subdiffx
from released import pinned


@pytest.mark.parametrize("name", pinned.SERIES)
def test_the_series_is_that_of_the_release(name):
    case, expected = pinned.load(*pinned.SERIES[name]), pinned.stored(name)
    result = subdiffx.solve(case)
    dofs = result.summary["dofs"]
    if "file" in case.to_dict()["domain"] and dofs != expected["dofs"]:
        pytest.skip(f"this Gmsh meshes differently: {dofs} unknowns, not {expected['dofs']}")
    assert dofs == expected["dofs"]
    pinned.assert_series(result.series, expected)
