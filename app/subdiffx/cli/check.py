"""Validate a case, and show its mesh, regions, boundaries and memory."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subdiffx.cli.options import add_case_options, read_case
from subdiffx.runtime.phrases import counted

if TYPE_CHECKING:
    from subdiffx.case import Case
    from subdiffx.runtime.parallel import Comm
    from subdiffx.solving.simulation import Simulation


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file")
    add_case_options(parser)


def execute(arguments: Namespace, comm: "Comm") -> None:
    case = read_case(arguments, comm)
    from subdiffx.accuracy.chooser import MeshChooser
    from subdiffx.meshing import describe
    from subdiffx.running.runner import try_solver_options
    from subdiffx.solving.cache import SolveCache
    from subdiffx.solving.footprint import allowed_bytes, expected_bytes, gigabytes

    cache = SolveCache(None, comm)
    simulation = MeshChooser(cache).unrefined(case)
    next(simulation.march())
    try_solver_options(simulation)
    mesh = describe(simulation.domain)
    needs = expected_bytes(case, cache.machine, mesh.cells, mesh.dimension, mesh.vertices)
    needed = sum(needs.values())
    lines = [
        ("mesh", f"{mesh.cells:,} {mesh.cell_type} cells, {mesh.vertices:,} vertices"),
        ("cell size", f"{mesh.smallest_cell:.4g} to {mesh.largest_cell:.4g}"),
        ("bounding box", " x ".join(f"[{low:g}, {high:g}]" for low, high in mesh.bounding_box)),
        ("unknowns", f"{simulation.space.unknowns:,} at degree {case.domain.degree}"),
        *([("refinement", _refinement(case))] if case.domain.tolerance else []),
        *([("parameters", _spell(case.parameters))] if case.parameters else []),
        ("equation", _spell(case.to_dict()["equation"])),
        *_groups(simulation, mesh.boundaries),
        ("time", _spell_time(case)),
        ("series", ", ".join(simulation.series.columns)),
        (
            "memory",
            f"about {gigabytes(needed)} a node, of {gigabytes(allowed_bytes(case, cache.machine))}",
        ),
    ]
    width = max(len(label) for label, _ in lines)
    for label, text in lines:
        print(f"{label:<{width}}  {text}")
    print(f"{arguments.case} is valid.")


def _spell_time(case: "Case") -> str:
    from subdiffx.solving.schedule import row_times

    time, rows = case.time, row_times(case)
    text = f"to {time.end:g}, with {time.describe()}"
    if time.steps:
        text = f"{time.steps:,} steps of {time.end / time.steps:g} with {time.scheme}"
    return f"{text}; {counted(len(rows), 'row')} from t = {rows[0]:g}" if rows else text


def _refinement(case: "Case") -> str:
    return (
        f"a run refines this mesh to a tolerance of {case.domain.tolerance:g}, "
        f"with at most {case.domain.max_unknowns:,} unknowns"
    )


def _groups(simulation: "Simulation", mesh_boundaries: dict[str, int]) -> list[tuple[str, str]]:
    tables, layout, comm = simulation.case.to_dict(), simulation.layout, simulation.comm
    lines = []
    for name, cells in layout.regions.items():
        gets = _spell(tables.get("regions", {}).get(name, {})) or "as the equation"
        lines.append((f"region {name}", f"{comm.allreduce(len(cells)):,} cells: {gets}"))
    for name, facets in layout.boundaries.items():
        gets = _spell(tables.get("boundary", {}).get(name, {"value": 0}))
        lines.append((f"boundary {name}", f"{comm.allreduce(len(facets)):,} faces: {gets}"))
    others = [
        f"{name} ({count:,})"
        for name, count in mesh_boundaries.items()
        if name not in layout.boundaries
    ]
    return [*lines, ("other groups", ", ".join(others))] if others else lines


def _spell(table: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in table.items())
