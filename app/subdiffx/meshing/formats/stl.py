"""STL: triangles, which are filled if they close."""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from subdiffx.meshing.cells import number_sets
from subdiffx.meshing.checks.adjacency import label_parts
from subdiffx.meshing.formats.text import read_mesh_text
from subdiffx.meshing.gmsh_files import read_with_gmsh
from subdiffx.meshing.gmsh_process import GmshTask, Sizing, run_gmsh
from subdiffx.meshing.source import Remarks, Source, place
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError

_EDGES = [[0, 1], [1, 2], [2, 0]]
_VOLUME_TOLERANCE = 0.01


def mesh_stl(path: Path, sizing: Sizing, remarks: Remarks) -> Source:
    """Mesh the surface anew and fill it. Each `solid NAME` of a text file is a boundary."""
    points, triangles, solids, names = _read(path, remarks)
    edges = triangles[:, _EDGES].reshape(-1, 2)
    labels, firsts = number_sets(edges)
    sharers = np.bincount(labels)[labels]
    if sharers.max() > 2:
        where = place(points[edges[sharers.argmax()]].mean(axis=0))
        raise InputError(
            f"its surface branches: {sharers.max()} triangles share an edge at {where}."
        )
    shells = label_parts(np.arange(len(edges)) // 3, firsts[labels] // 3)
    # A patch is what one solid has on one shell.
    pairs, patches = np.unique(np.column_stack([shells, solids]), axis=0, return_inverse=True)
    bodies = []
    if sharers.min() == 2:
        bodies = _nest([points[triangles[shells == shell]] for shell in range(shells.max() + 1)])
    elif np.linalg.matrix_rank(points - points[0], 1e-5 * np.ptp(points, axis=0).max()) == 3:
        remarks.warnings.append(
            f"its surface is open near {place(points[edges[sharers.argmin()]].mean(axis=0))}, so "
            "it cannot be filled, and u diffuses along it."
        )
    # Gmsh has absolute tolerances, so it gets a surface of unit size.
    origin, extent = points.min(axis=0), float(np.ptp(points, axis=0).max())
    facets = {
        "points": (points - origin) / extent,
        "triangles": triangles,
        "patches": patches.ravel(),
        "bodies": [[np.flatnonzero(pairs[:, 0] == s).tolist() for s in body] for body in bodies],
    }
    source = _fill(facets, replace(sizing, size=sizing.size and sizing.size / extent), remarks)
    source = replace(source, points=origin + extent * source.points)
    if bodies:
        _check_volume(source, points[triangles], shells, bodies, remarks)
    name_of = {str(patch): names[solid] for patch, (_, solid) in enumerate(pairs, 1)}
    blocks = [
        replace(b, groups=tuple(name_of[g] for g in b.groups)) if b.kind == "triangle" else b
        for b in source.blocks
    ]
    return replace(source, blocks=blocks)


def _read(path: Path, remarks: Remarks) -> tuple[Floats, Indices, Indices, list[str]]:
    """The points, the triangles, the solid that each belongs to, and the solids' names."""
    content = path.read_bytes()
    count = int.from_bytes(content[80:84], "little")
    if count and 0 <= len(content) - (84 + 50 * count) < 50:
        # The free text in front may start with "solid" too, which would mislead Gmsh.
        content, names = b" " * 80 + content[80 : 84 + 50 * count], ["1"]
    elif re.match(rb"(\xef\xbb\xbf)?\s*solid", content, re.I) and b"\0" not in content:
        text = read_mesh_text(path).strip()
        if not text.rsplit("\n", 1)[-1].strip().lower().startswith("end"):
            raise InputError("it is truncated: endsolid is missing.")
        found = re.findall(r"^[ \t]*solid\b(.*)\n(?!\s*endsolid)", text, re.I | re.M)
        names = [name.strip() or str(number) for number, name in enumerate(found, 1)]
        content = (text.lower() + "\n").encode()
    else:
        raise InputError("it is truncated, or is not an STL file.")
    source = read_with_gmsh(content, ".stl", remarks)
    blocks = [block.vertices for block in source.blocks if block.kind == "triangle"]
    if not blocks or len(blocks) != len(names):
        raise InputError("it holds no triangles, or a solid without any.")
    triangles = np.concatenate(blocks)
    solids = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    kept = np.sort(number_sets(triangles)[1])
    kept = kept[(triangles[kept] != np.roll(triangles[kept], 1, axis=1)).all(axis=1)]
    return source.points, triangles[kept], solids[kept], names


def _fill(facets: dict[str, object], sizing: Sizing, remarks: Remarks) -> Source:
    with TemporaryDirectory() as scratch:
        job = GmshTask(Path(scratch, "model"), "stl", sizing.size, facets=facets | {"remesh": True})
        try:
            return run_gmsh(job, sizing.check, remarks)
        except InputError as error:
            remarks.warnings.append(
                f"its surface could not be meshed anew ({error}), so its own triangles were kept. "
                "They may be too long and thin for an accurate solution."
            )
        return run_gmsh(replace(job, facets=facets | {"remesh": False}), sizing.check, remarks)


def _nest(shells: list[Floats]) -> list[list[int]]:
    """Sort shells into bodies: an outer one, then its cavities. A cavity may hold a body."""
    around = [
        {j for j, outer in enumerate(shells) if j != i and _encloses(outer, inner[0].mean(axis=0))}
        for i, inner in enumerate(shells)
    ]
    return [
        [i, *(j for j, others in enumerate(around) if others == outside | {i})]
        for i, outside in enumerate(around)
        if len(outside) % 2 == 0
    ]


def _encloses(corners: Floats, point: Floats) -> bool:
    """Whether a ray from the point crosses an odd number of triangles, however they are turned."""
    ray = np.array([1, np.e, np.pi])  # Along no edge that anyone would draw.
    offsets = corners - point
    normals = np.cross(offsets, np.roll(offsets, -1, axis=1))
    ahead = np.sign((normals[:, 0] * offsets[:, 2]).sum(axis=1, keepdims=True))
    return bool((ahead * (normals @ ray) > 0).all(axis=1).sum() % 2)


def _check_volume(
    source: Source, corners: Floats, shells: Indices, bodies: list[list[int]], remarks: Remarks
) -> None:
    """Cells that are coarser than the triangles cut off part of the body."""
    cells = [source.points[b.vertices] for b in source.blocks if b.kind == "tetrahedron"]
    meshed = sum(np.abs(np.linalg.det(c[:, 1:] - c[:, :1])).sum() for c in cells)
    cones = np.linalg.det(corners - corners[0, 0])
    enclosed = np.abs(np.bincount(shells, cones))
    volume = sum(enclosed[body[0]] - enclosed[body[1:]].sum() for body in bodies)
    # The sum of cones is the volume only if all triangles face the same way, as STL demands.
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    is_oriented = np.abs(areas.sum(axis=0)).max() < 1e-6 * np.abs(areas).sum()
    if is_oriented and abs(meshed / volume - 1) > _VOLUME_TOLERANCE:
        remarks.warnings.append(
            f"the mesh has {meshed / volume:.1%} of the volume that its triangles enclose. "
            "Give a smaller domain.mesh_size."
        )
