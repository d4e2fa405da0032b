import pytest

import launch
import subdiffx
from subdiffx.runtime.machine import Machine, cgroup_limits
from subdiffx.solving.footprint import check_memory, expected_bytes

SQUARE = subdiffx.Case(
    domain={"shape": "rectangle", "cells": 8},
    equation={"alpha": 0.5, "initial": "x <= 0.5"},
    time={"end": 1, "steps": 40},
)
TRIANGLE = {"shape": "polygon", "vertices": [[0, 0], [1, 0], [0, 1]]}


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"domain.cells": 3000000}, "Coarsen the mesh"),
        ({"domain": TRIANGLE | {"mesh_size": 1e-7}}, "domain.mesh_size"),
        ({"domain.cells": 1000, "time.steps": 1e7, "solver.history": "exact"}, 'history = "fast"'),
        ({"time.steps": 1e9, "solver.memory_gb": 64}, "Lower time.steps"),
        ({"solver.memory_gb": 0.01}, "has 0.01 GB"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_with_the_estimate(changes, remedy):
    with pytest.raises(subdiffx.InputError, match=r"needs about .* GB.*memory_gb") as refusal:
        subdiffx.solve(SQUARE.updated(changes))
    assert remedy in str(refusal.value)


def test_more_nodes_or_the_override_make_room_but_more_ranks_do_not():
    cells = 2 * 10000**2
    for ranks in (1, 32):
        with pytest.raises(subdiffx.InputError):
            check_memory(SQUARE, Machine(ranks, ranks, 64e9), cells, 2)
    check_memory(SQUARE, Machine(8 * 32, 32, 64e9), cells, 2)
    check_memory(SQUARE.updated({"solver.memory_gb": 512}), Machine(1, 1, 64e9), cells, 2)
    with pytest.raises(subdiffx.InputError):  # Gmsh makes the whole mesh on one rank
        check_memory(SQUARE.updated({"domain": TRIANGLE}), Machine(8 * 32, 32, 64e9), cells, 2)


@pytest.mark.parametrize(
    ("line", "name"),
    [("0::/job/step", "{}/memory.max"), ("4:memory:/job/step", "memory/{}/memory.limit_in_bytes")],
)
def test_the_limit_of_a_batch_job_counts(tmp_path, line, name):
    for group, limit in (("job", "5000\n"), ("job/step", "max\n"), ("other", "1\n")):
        path = tmp_path / name.format(group)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(limit)
    assert list(cgroup_limits(f"5:cpu:/other\n{line}\n", tmp_path)) == [5000]


def test_the_estimate_is_near_the_real_peak(tmp_path):
    case = SQUARE.updated({"domain.cells": 350})
    (tmp_path / "case.toml").write_text(case.to_toml(tmp_path))
    peak = launch.script(
        """
        import re, subdiffx
        subdiffx.solve(subdiffx.load_case("case.toml"))
        print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
        """,
        cwd=tmp_path,
    )
    expected = sum(expected_bytes(case, Machine(1, 1, 0), 2 * 350**2, 2).values())
    assert 1 / 1.5 < expected / peak < 1.5


def test_hexahedra_are_judged_by_their_vertices():
    machine = Machine(1, 1, 16e9)
    check_memory(SQUARE, machine, 1e7, 3)
    with pytest.raises(subdiffx.InputError, match="needs about"):
        check_memory(SQUARE, machine, 1e7, 3, vertices=1e7)
