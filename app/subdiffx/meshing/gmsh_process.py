"""Running Gmsh in a process of its own, and reading its answer."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from subdiffx.meshing.cells import reference
from subdiffx.meshing.source import STRAIGHTENED, Block, Remarks, Source
from subdiffx.runtime.errors import InputError, SubdiffxError

SizeCheck: TypeAlias = Callable[[float, int], None]

# For each family of Gmsh elements: the Basix cell, its vertices in Gmsh's numbering, and the
# axes along which Gmsh's reference cell spans [-1, 1] instead of [0, 1].
_FAMILIES = {
    "Point": ("point", [0], 0),
    "Line": ("interval", [0, 1], 1),
    "Triangle": ("triangle", [0, 1, 2], 0),
    "Quadrilateral": ("quadrilateral", [0, 1, 3, 2], 2),
    "Tetrahedron": ("tetrahedron", [0, 1, 2, 3], 0),
    "Hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6], 3),
    "Prism": ("prism", [0, 1, 2, 3, 4, 5], None),
    "Pyramid": ("pyramid", [0, 1, 3, 2, 4], None),
}
# With these a Gmsh that was built with MPI would try to join the solver's job.
_LAUNCHER_VARIABLES = ("OMPI_", "PMI_", "PMIX_", "HYDRA_", "SLURM_")


@dataclass(frozen=True)
class Sizing:
    """What a case asks of a geometry that is still to be meshed."""

    size: float | None = None
    check: SizeCheck | None = None
    scale: float = 1.0
    """What the coordinates will be multiplied by afterwards."""


@dataclass(frozen=True)
class GmshTask:
    """A file for Gmsh, in a scratch folder that holds nothing else."""

    path: Path
    format: Literal["mesh", "geo", "step", "iges", "brep", "stl"]
    size: float | None = None
    options: dict[str, float] = field(default_factory=dict)
    entities_are_groups: bool = False
    unit: float = 1.0
    """How many of Gmsh's lengths make one of ours, unless a script converts them itself."""
    node_sets: dict[str, list[int]] = field(default_factory=dict)
    """Groups that Gmsh does not read, by the file's own node numbers."""
    element_sets: dict[str, list[int]] | None = None
    """Groups by the file's own element numbers, to take in place of Gmsh's."""
    facets: dict[str, Any] = field(default_factory=dict)
    """For "stl", the triangles and what they enclose. The path is then not read."""


def run_gmsh(job: GmshTask, check_size: SizeCheck | None, remarks: Remarks) -> Source:
    answer = _ask(job, ask_first=check_size is not None)
    if check_size is not None and "expected" in answer:
        check_size(answer["expected"], answer["dim"])
        answer = _ask(job, ask_first=False)
    source = _to_source(answer, job, remarks)
    dim = max((reference(block.kind).dim for block in source.blocks), default=0)
    if dim < min(answer["dim"], 2):
        raise InputError(
            f"its geometry is {answer['dim']}D, but it has no such cells. If there are physical "
            "groups Gmsh saves only their elements, so put the cells in one too."
        )
    remarks.notes += answer["notes"]
    remarks.warnings += answer["warnings"]
    return source


def _ask(job: GmshTask, *, ask_first: bool) -> dict[str, Any]:
    answer_path, log_path = job.path.with_name("answer"), job.path.with_name("log")
    answer_path.unlink(missing_ok=True)
    request = vars(job) | {"path": str(job.path), "answer": str(answer_path)}
    request |= {"ask_first": ask_first, "nodes": _second_order_nodes()}
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    folders = os.pathsep.join(map(str, [*sys.path, Path(__file__).parent]))
    environment |= {"OMP_NUM_THREADS": "1", "PYTHONPATH": folders}
    command = [sys.executable, "-P", "-m", "gmsh_worker"]
    with (
        log_path.open("wb") as log,
        subprocess.Popen(
            command, bufsize=0, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment
        ) as worker,
    ):
        # The pipe stays open while we wait: the worker ends when it closes.
        assert worker.stdin is not None
        worker.stdin.write(pickle.dumps(request))
        status = worker.wait()
    if not answer_path.exists():
        raise _failure(status, log_path.read_text(errors="replace"))
    answer: dict[str, Any] = pickle.loads(answer_path.read_bytes())
    if "error" in answer:
        raise InputError(f"Gmsh says: {answer['error']}")
    return answer


def _failure(status: int, log: str) -> SubdiffxError:
    if "Traceback" in log:
        return SubdiffxError(f"Gmsh could not be run: {log.strip().splitlines()[-1]}")
    if status == 0:
        return InputError("it ends Gmsh before the mesh can be read. Remove its Exit command.")
    if -status in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGKILL):
        name = signal.Signals(-status).name
        return SubdiffxError(f"Gmsh was stopped by {name}: by request, or for lack of memory.")
    return InputError(f"Gmsh crashed on it (status {status}). The file may be damaged.")


def _second_order_nodes() -> dict[str, list[float]]:
    """Where the nodes of Basix's second-order cells are in Gmsh's reference cells."""
    nodes = {}
    for family, (kind, _, centred) in _FAMILIES.items():
        if centred is not None and kind != "point":
            points = reference(kind).nodes(2)
            points = 2 * points - 1 if centred else points
            nodes[family] = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).ravel().tolist()
    return nodes


def _to_source(answer: dict[str, Any], job: GmshTask, remarks: Remarks) -> Source:
    order = np.argsort(answer["tags"])
    tags = np.asarray(answer["tags"])[order]
    points = np.reshape(answer["coordinates"], (-1, 3))[order]
    source = Source(points, [], geometry_dim=answer["dim"])
    for name, members in job.node_sets.items():
        source.node_sets[name] = np.flatnonzero(np.isin(tags, members))
    for (dim, entity), groups, element_type, element_tags, node_tags in answer["elements"]:
        family, _, count, weights = answer["kinds"][element_type]
        if family not in _FAMILIES:
            raise InputError(f"it has elements of an unsupported kind, {family}.")
        kind, corners, _ = _FAMILIES[family]
        nodes = np.searchsorted(tags, node_tags).reshape(-1, count)
        if not np.array_equal(tags.take(nodes.ravel(), mode="clip"), node_tags):
            raise InputError("its elements refer to nodes that it does not hold.")
        numbers = ([entity] if entity > 0 else []) if job.entities_are_groups else groups
        numbers = numbers if job.element_sets is None else []
        names = {
            str(number): answer["names"][dim, number].strip() or str(number) for number in numbers
        }
        source.numbers.setdefault(dim, {}).update({k: v for k, v in names.items() if k != v})
        curved = None if weights is None else np.reshape(weights, (-1, count)) @ points[nodes]
        block = Block(kind, nodes[:, corners], tuple(names.values()), curved)
        source.blocks.append(block)
        for name, members in (job.element_sets or {}).items():
            source.blocks.append(
                block.take(np.flatnonzero(np.isin(element_tags, members)), (name,))
            )
    degree = max((kind[1] for kind in answer["kinds"].values()), default=1)
    if degree > 1 and any(block.kind in ("prism", "pyramid") for block in source.blocks):
        remarks.notes.append(STRAIGHTENED)
    elif degree > 2:
        remarks.notes.append(f"its geometry of order {degree} was simplified to order 2.")
    return source
