import json

import launch
from meshes import SQUARE, write_msh, write_xdmf
from subdiffx.runtime import compat

# Each domain is loaded on all ranks, and on each rank alone.
PROGRAM = """
    import json, sys
    from mpi4py import MPI
    import dolfinx, numpy as np
    from meshes import *
    from subdiffx.runtime.errors import InputError
    from subdiffx.meshing import describe, fingerprint

    def facts(domain):
        assert_exterior_agrees_with_dolfinx(domain)
        tables = {"near": SEALED | {"where": "x < 1e-9"}, "default": SEALED}
        faces = layout(domain, boundary=tables).boundaries.values()
        sizes = [measure(domain), *(face_measure(domain, rows) for rows in faces)]
        return fingerprint(domain), describe(domain), np.round(sizes, 10).tolist()

    def message(task):
        try:
            task()
        except InputError as error:
            return str(error)

    world = MPI.COMM_WORLD
    sys.excepthook = lambda *error: (sys.__excepthook__(*error), world.Abort(1))
    sizes = []
    for table in json.loads(sys.argv[1]):
        shared = facts(load(**table))
        assert world.rank > 0 or shared == facts(load(**table, comm=MPI.COMM_SELF)), table
        sizes.append(shared[2])
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    own = dolfinx.mesh.create_unit_square(world, 5, 5, ghost_mode=ghosts)
    sizes.append(facts(wrap_mesh(own))[2])

    square = load(shape="rectangle", cells=6)
    corner = {"a": SEALED | {"where": "x + y < 0.2"}, "ymin": SEALED}
    tasks = [lambda: load(file=sys.argv[2]), lambda: layout(square, boundary=corner)]
    errors = world.gather([message(task) for task in tasks])
    if world.rank == 0:
        print(json.dumps([sizes, errors]))
"""


def test_three_ranks_hold_the_same_meshes_and_errors_as_one(tmp_path):
    groups = 'Physical Surface("a") = {1}; Physical Curve("b") = {2}; Recombine Surface{1};'
    quads = write_msh(tmp_path / "a.msh", SQUARE + groups + "Mesh.ElementOrder = 2;")
    single = write_xdmf(tmp_path / "b.xdmf", [[0, 0], [4, 0], [0, 3]], [("triangle", [[0, 1, 2]])])
    broken = tmp_path / "c.geo"
    broken.write_text("Point(1) = {0, 0 0};\n")
    domains = [
        {"shape": "interval", "cells": 1},
        {"shape": "interval", "cells": 9},
        {"shape": "rectangle", "cells": [7, 2]},
        {"shape": "box", "cells": [2, 4, 3]},
        {"file": str(quads), "refinements": 1},
        {"file": str(single)},
    ]
    expected = [[1, 1, 1], [1, 1, 1], [1, 1, 3], [1, 1, 5], [1, 1, 3], [6, 3, 9]]
    if compat.DISTRIBUTES_BRANCHES:
        arms = [("line", [[0, 1], [1, 2], [1, 3], [1, 4]])]
        cross = write_xdmf(tmp_path / "d.xdmf", [[0, 0], [1, 0], [2, 0], [1, 1], [1, -1]], arms)
        domains.append({"file": str(cross)})
        expected.append([4, 1, 3])
    sizes, errors = launch.script(
        PROGRAM, json.dumps(domains), broken, ranks=3, cwd=launch.ROOT / "tests"
    )
    assert sizes == [*expected, [1, 1, 3]]
    assert errors == [errors[0]] * 3
    assert "syntax error" in errors[0][0]
    assert "boundary.a and boundary.ymin overlap" in errors[0][1]
