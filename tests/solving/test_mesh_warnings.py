"""The warnings about the mesh: given where it spoils a number, and nowhere else."""

import math
import re

import numpy as np
import pytest
from scipy.special import erfc

import launch
import subdiffx
from layered import Stack

SEALED, EMPTY, FULL = {"inflow": 0}, {"value": 0}, {"value": 1}
LINE = {"shape": "interval", "cells": 64}
PLANE = {"shape": "rectangle", "cells": 64}
FEW_STEPS = {"end": 1, "steps": 10, "scheme": "bdf2"}
RING = "0.3 < sqrt((x - 0.5)^2 + (y - 0.5)^2) < 0.32"

DRAINED = Stack(0.5, [0, 1e-3], [1e-14], [1], {"xmin": SEALED, "xmax": EMPTY})
CONSUMED = Stack(0.5, [0, 1], [1], [0], {"xmin": FULL, "xmax": SEALED}, decay=1e6)
COATED = Stack(0.7, [0, 0.99, 1], [1, 1e-3], [1, 0], {"xmin": SEALED, "xmax": EMPTY})
SOAKED = Stack(0.7, [0, 0.5, 1], [1e-6, 1], [1, 0], {"xmin": SEALED, "xmax": EMPTY})


def of_mesh(result):
    return [each for each in result.summary["warnings"] if each.startswith("the mesh")]


def warnings_of(domain, equation, time=FEW_STEPS, **tables):
    case = subdiffx.Case(domain=domain, equation={"alpha": 0.5} | equation, time=time, **tables)
    return of_mesh(subdiffx.solve(case))


def advised(warning):
    return float(re.search(r"Use cells of (\S+) there", warning)[1])


@pytest.mark.parametrize("time", [{"steps": 100}, {"tolerance": 1e-3}], ids=["equal", "chosen"])
@pytest.mark.parametrize(
    ("stack", "end", "column", "right", "place"),
    [
        (DRAINED, 86400, "released_xmax", 1.891e-6, "xmax"),
        (CONSUMED, 1, "flux_xmin", -1000, "xmin"),
        (COATED, 30, "released_xmax", 0.609, "layer1"),
    ],
    ids=["layer", "reaction", "coating"],
)
def test_warned_as_it_stands_and_right_as_advised(stack, end, column, right, place, time):
    assert stack.series([end])[column] == pytest.approx(right, rel=1e-3)
    time = {"end": end} | time
    coarse = subdiffx.solve(stack.case(time, [end], cells=64))
    assert coarse.series[column][-1] != pytest.approx(right, rel=0.2)
    warning = of_mesh(coarse)[0]
    assert f"domain.sizes = {{ {place} = " in warning
    assert column in warning or "Every column" in warning
    for domain, error in (
        ({"sizes": {place: advised(warning)}}, 0.02),
        ({"tolerance": 1e-3}, 3e-3),
    ):
        result = subdiffx.solve(stack.case(time, [end], cells=64, **domain))
        assert result.series[column][-1] == pytest.approx(right, rel=error)
        assert not of_mesh(result)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("alpha", [0.4, 1.0])
def test_the_error_that_it_names_is_about_the_true_one(alpha, degree):
    length = 1 / (32 * (2, 5, 11)[degree - 1])
    stack = Stack(alpha, [0, 1], [length**2], [0], {"xmin": FULL, "xmax": SEALED})
    result = subdiffx.solve(stack.case({"end": 1, "steps": 40}, [1], cells=32, degree=degree))
    error = 1 - stack.series([1])["released_xmin"][0] / result.series["released_xmin"][-1]
    told = re.search(r"released_xmin and mass may be off by about (\d+)%", of_mesh(result)[0])
    assert 0.6 < int(told[1]) / 100 / error < 1.7


def test_only_the_times_asked_for_count():
    stack = Stack(1.0, [0, 1], [1e-3], [1], {"xmin": SEALED, "xmax": EMPTY})
    late, early = (
        of_mesh(subdiffx.solve(stack.case({"end": 1, "tolerance": 1e-3}, rows, cells=64)))
        for rows in ([0.5, 1], [0.01, 1])
    )
    assert not late
    assert "at t = 0.01 " in early[0]
    assert "later rows" in early[0]


def test_a_slow_matrix_behind_a_fast_layer():
    [warning] = of_mesh(subdiffx.solve(SOAKED.case(FEW_STEPS, cells=64)))
    assert "slower side of x = 0.5" in warning
    assert "flux_xmax and released_xmax" in warning


@pytest.mark.parametrize(("transfer", "count"), [(1e-6, 0), (1, 1)])
def test_a_film_that_rules_the_flux_hides_the_layer(transfer, count):
    stack = Stack(0.5, [0, 1], [1e-6], [1], {"xmin": SEALED, "xmax": {"transfer": transfer}})
    assert len(of_mesh(subdiffx.solve(stack.case(FEW_STEPS, cells=64)))) == count


@pytest.mark.parametrize(("cells", "count"), [(16, 1), (128, 0)])
def test_a_value_that_swings_makes_a_layer_of_its_own(cells, count):
    """It is sqrt(D / 60) = 0.026 thick at all times, where sqrt(D t) would pass for resolved."""
    found = warnings_of(
        LINE | {"cells": cells},
        {"alpha": 1, "diffusivity": 0.04},
        {"end": 1, "steps": 200},
        boundary={"xmin": {"value": "sin(60 * t)"}, "xmax": SEALED},
    )
    assert len(found) == count
    assert all("flux_xmin" in each for each in found)


@pytest.mark.parametrize(("x", "spoilt"), [(0.51, True), (0.8, False)])
def test_a_probe_beside_a_step(x, spoilt):
    case = subdiffx.Case(
        domain=LINE,
        equation={"alpha": 1, "diffusivity": 1e-6, "initial": "x < 0.5"},
        boundary={"default": SEALED},
        time=FEW_STEPS,
        output={"probes": {"p": [x]}},
    )
    result = subdiffx.solve(case)
    assert (abs(result.series["probe_p"][-1] - erfc((x - 0.5) / 2e-3) / 2) > 0.03) == spoilt
    assert ["probe_p" in each for each in of_mesh(result)] == ([True] if spoilt else [])


@pytest.mark.parametrize(("cells", "count"), [(16, 1), (100, 0)])
def test_the_front_of_a_reaction(cells, count):
    found = warnings_of(
        {"shape": "interval", "bounds": [0, 50], "cells": cells},
        {"alpha": 1, "reaction": "u * (1 - u) * (u - 0.1) * 4", "initial": "0.5 - tanh(x - 9) / 2"},
        {"end": 10, "steps": 50},
        boundary={"default": SEALED},
    )
    assert sum("its front near x = " in each for each in found) == count


def test_a_membrane_within_a_cell():
    case = subdiffx.Case(
        domain=LINE,
        equation={"alpha": 0.7, "diffusivity": "where(0.505 < x < 0.525, 1e-8, 1)"},
        boundary={"xmin": FULL, "xmax": EMPTY},
        time={"end": 1e8, "steps": 100},
        output={"rows": 1},
    )
    stack = Stack(0.7, [0, 0.505, 0.525, 1], [1, 1e-8, 1], [0] * 3, {"xmin": FULL, "xmax": EMPTY})
    right = stack.series([1e8])["flux_xmax"][0]
    assert right == pytest.approx(4.97e-7, rel=2e-3)
    [warning] = of_mesh(subdiffx.solve(case))
    assert re.search(r"equation.diffusivity: .* near x = 0\.5[012].* all of the resist", warning)
    result = subdiffx.solve(case.updated({"domain.tolerance": 1e-3}))
    assert result.series["flux_xmax"][-1] == pytest.approx(right, rel=3e-3)
    assert not of_mesh(result)


@pytest.mark.parametrize(
    ("domain", "diffusivity", "count"),
    [
        (LINE | {"degree": 3}, "1 - 0.9999 * exp(-((x - 0.51) / 1e-3)^8)", 1),
        (LINE, "(1 + t + u^2) * where(0.505 < x < 0.51, 1e-4, 1)", 1),
        (LINE, lambda x: np.where(abs(x[0] - 0.5) < 0.01, 1e-4, 1), 1),
        (PLANE | {"cells": 8}, [["where(0.51 < x < 0.52, 1e-4, 1)", 0], [0, 1]], 1),
        (LINE, "where(0.5 < x < 0.515625, 1e-8, 1)", 0),
        (LINE, "where(x < 0.51, 1e-2, 1)", 0),
        (LINE, "where(0.505 < x < 0.506, 0.5, 1)", 0),
        (LINE | {"cells": 8, "degree": 3}, "exp(9 * x)", 0),
    ],
)
def test_other_barriers(domain, diffusivity, count):
    assert len(warnings_of(domain, {"diffusivity": diffusivity, "initial": "x * (1 - x)"})) == count


def test_a_ring_that_whole_cells_leave_open():
    case = subdiffx.Case(
        domain=PLANE,
        equation={"alpha": 0.7, "initial": "(x - 0.5)^2 + (y - 0.5)^2 < 0.25^2"},
        regions={"coat": {"where": RING, "diffusivity": 1e-8}},
        time={"end": 10, "steps": 4, "scheme": "bdf2"},
        output={"rows": 1},
    )
    coarse = subdiffx.solve(case)
    assert coarse.series["mass"][-1] < 0.02 * math.pi / 16
    warning = of_mesh(coarse)[0]
    assert "regions.coat" in warning
    sized = subdiffx.solve(case.updated({"domain.cells": 8, "domain.sizes.coat": advised(warning)}))
    assert sized.series["mass"][-1] == pytest.approx(math.pi / 16, rel=1e-3)
    assert not any("regions.coat" in each for each in of_mesh(sized))
    refined = case.updated(
        {"domain.cells": 8, "domain.tolerance": 0.01, "domain.max_unknowns": 600}
    )
    assert subdiffx.solve(refined).series["mass"][-1] == pytest.approx(math.pi / 16, rel=0.01)


def test_a_fit_to_an_unresolved_layer():
    stack = Stack(0.5, [0, 1e-3], [1e-12], [1], DRAINED.ends)
    times = 86400 * np.arange(1, 11) / 10
    data = {"t": times, "released_xmax": stack.series(times)["released_xmax"]}
    case = stack.case({"end": 86400, "steps": 100}, cells=64)
    varied = ["equation.alpha", "regions.layer0.diffusivity"]
    assert "at boundary.xmax" in of_mesh(subdiffx.solve(case))[0]
    refined = subdiffx.fit(case.updated({"domain.tolerance": 1e-3}), data, varied)
    assert list(refined.values.values()) == pytest.approx([0.5, 1e-12], rel=0.02, abs=0)


def test_a_resumed_run_is_judged_on_its_new_rows(tmp_path):
    case = DRAINED.case({"end": 50, "steps": 50}, cells=64)
    case = case.updated({"output.directory": str(tmp_path), "solver.petsc": {"ksp_type": "cg"}})
    subdiffx.run(case)
    longer = case.updated({"time.end": 100, "time.steps": 100})
    [warning] = of_mesh(subdiffx.run(longer, resume=True))
    assert "at boundary.xmax: at t = 51 " in warning


@pytest.mark.parametrize(
    ("domain", "where", "fault"),
    [
        (LINE, "x < 0.5 or 0.9 < x < 0.903", "miss a thin part of it near x = 0.9"),
        (PLANE, "x < 0.5 or 0.9 < y < 0.901", "miss a thin part"),
        ({"shape": "box", "cells": 4}, "0.3 < z < 0.4", "in the wrong place"),
        (LINE, "x < 0.503", None),
        (PLANE, "(x - 0.5)^2 + (y - 0.5)^2 < 0.2^2", None),
        (PLANE, "y < x", None),
        (PLANE, "0.5 < y < 0.515625", None),
    ],
)
def test_other_regions(domain, where, fault):
    found = warnings_of(domain, {}, regions={"r": {"where": where, "diffusivity": 0.1}})
    assert [fault in each for each in found] == ([True] if fault else [])


def test_an_inlet_that_whole_faces_widen():
    case = subdiffx.Case(
        domain=PLANE | {"cells": 16},
        equation={"alpha": 1},
        boundary={"inlet": {"where": "x == 0 and 0.4 < y < 0.5", "inflow": 1}, "default": SEALED},
        time=FEW_STEPS,
    )
    [warning] = of_mesh(subdiffx.solve(case))
    assert re.search(r"boundary.inlet: .* near \(0, 0.4062\) get 25% of its area wrong", warning)
    sized = subdiffx.solve(case.updated({"domain.sizes.inlet": advised(warning)}))
    assert sized.series["flux_inlet"][-1] == pytest.approx(-0.1, rel=0.02)
    assert not of_mesh(sized)


@pytest.mark.parametrize(
    ("where", "count"), [("z == 0 and x < 0.4", 1), ("z == 0 and x < 0.5", 0), ("z > 1e-9", 0)]
)
def test_patches_on_a_box(where, count):
    boundary = {"patch": {"where": where, "inflow": 1}, "default": SEALED}
    assert len(warnings_of({"shape": "box", "cells": 4}, {}, boundary=boundary)) == count


def test_data_with_too_much_detail():
    found = subdiffx.solve(
        subdiffx.Case(
            domain=LINE, equation={"alpha": 1, "initial": "sin(1e7 * x) > 0"}, time=FEW_STEPS
        )
    )
    assert any("equation.initial has more detail" in each for each in found.summary["warnings"])


@pytest.mark.parametrize("degree", [1, 2])
def test_smooth_data_that_hardly_move_make_no_layer(degree):
    assert not warnings_of(
        PLANE | {"cells": 24, "degree": degree},
        {"diffusivity": 1e-7, "initial": "sin(pi * x) * sin(pi * y)"},
        boundary={"xmin": EMPTY, "default": EMPTY},
        output={"probes": {"p": [0.4, 0.5]}, "averages": {"left": "x < 0.3"}},
    )


@pytest.mark.parametrize(
    ("domain", "surface"),
    [
        (LINE | {"symmetry": "spherical"}, EMPTY),
        (LINE, {"bath": 5}),
        (PLANE | {"cells": [8, 200]}, EMPTY),
        ({"shape": "box", "cells": 4, "degree": 2}, EMPTY),
    ],
)
def test_a_layer_in_other_bodies(domain, surface):
    equation = {"diffusivity": 1e-5, "initial": 1}
    found = warnings_of(domain, equation, boundary={"xmax": surface, "default": SEALED})
    assert "at boundary.xmax" in found[0]


def test_cells_that_are_long_along_the_layer_do_no_harm():
    boundary = {"xmax": EMPTY, "default": SEALED}
    equation = {"diffusivity": 1e-3, "initial": 1}
    assert not warnings_of(PLANE | {"cells": [200, 2]}, equation, boundary=boundary)


@pytest.mark.parametrize(
    ("equation", "mass"),
    [
        ({"source": "((x - 0.5)^2 + (y - 0.5)^2 < 0.002^2) / (pi * 0.002^2)"}, 1 / math.gamma(1.5)),
        ({"initial": "exp(-((x - 0.3)^2 + (y - 0.7)^2) / (2 * 5e-4^2)) / (2 * pi * 5e-4^2)"}, 1),
    ],
)
def test_a_point_dose_is_right_outright(equation, mass):
    tables = {"boundary": {"default": SEALED}, "time": {"end": 1, "steps": 20}}
    case = subdiffx.Case(domain=PLANE, equation={"alpha": 0.5} | equation, **tables)
    result = subdiffx.solve(case)
    assert result.series["mass"][-1] == pytest.approx(mass, rel=1e-3)
    assert not of_mesh(result)


def test_ranks_say_the_same_even_if_one_has_no_cell():
    source = """
        import json, subdiffx
        told = []
        for cells in (2, 32):
            case = subdiffx.Case(
                domain={"shape": "interval", "cells": cells},
                equation={
                    "alpha": 0.5,
                    "initial": "x < 0.7",
                    "diffusivity": "1e-6 * where(0.1 < x < 0.11, 1e-3, 1)",
                },
                regions={"r": {"where": "x > 0.7 or 0.3 < x < 0.301", "diffusivity": 1}},
                boundary={"xmin": {"value": "t - 1"}, "xmax": {"transfer": 9}},
                time={"end": 1, "steps": 2},
                output={"probes": {"p": [0.02]}, "rows": 1},
                solver={"engine": "full"},
            )
            result = subdiffx.solve(case)
            told += [each for each in result.summary["warnings"] if each.startswith("the mesh")]
        if result.u.function_space.mesh.comm.rank == 0:
            print(json.dumps(told))
    """
    alone = launch.script(source)
    assert len(alone) >= 8
    assert launch.script(source, ranks=3) == alone
