"""Loading CAD files, and filling those that hold only faces."""

from collections import Counter
from functools import partial

import gmsh
import numpy as np

from .sizes import box_extents

_SEWING = 1e-5  # Of the longest extent.


def import_solids(path: str, kind: str, warnings: list[str]) -> None:
    occ = gmsh.model.occ
    shapes = occ.importShapes(path, format=kind)
    if kind != "step" and shapes and max(shapes)[0] == 2:
        _fill_faces(path, kind, warnings)
    elif len(shapes) > 1:
        # Touching solids share no faces, and so no nodes, until they are fragmented.
        occ.fragment(shapes[:1], shapes[1:])
    occ.synchronize()


def _fill_faces(path: str, kind: str, warnings: list[str]) -> None:
    """Make solids of loose faces, which is all that most IGES files hold."""
    model, occ = gmsh.model, gmsh.model.occ
    occ.synchronize()
    faces, gap = model.getEntities(2), _SEWING * box_extents()[0]
    area = sum(occ.getMass(*face) for face in faces)
    places = [[*model.getBoundingBox(*face), *occ.getCenterOfMass(*face)] for face in faces]
    if len(np.unique(np.round(np.array(places) / gap), axis=0)) < len(faces):
        return _cut_from_block(warnings)
    # The first way to sew is the gentler one, and the second closes wider gaps.
    for sew in (
        partial(occ.addSurfaceLoop, [tag for _, tag in faces], sewing=True),
        partial(occ.healShapes, [], gap, False, False, False, True, False),
    ):
        sew()
        occ.synchronize()
        shells = _closed_shells(gap)
        if abs(sum(occ.getMass(2, face) for shell in shells for face in shell) / area - 1) < 1e-3:
            return _fill_shells(shells)
        gmsh.clear()
        occ.importShapes(path, format=kind)
        occ.synchronize()
    return _cut_from_block(warnings)


def _closed_shells(gap: float) -> list[list[int]]:
    """The sets of faces that hang together, with two faces on each curve."""
    parts: list[tuple[list[int], Counter[int]]] = []
    for _, face in gmsh.model.getEntities(2):
        faces = [face]
        curves = Counter(abs(tag) for _, tag in gmsh.model.getBoundary([(2, face)], False, False))
        for part in [part for part in parts if part[1].keys() & curves.keys()]:
            parts.remove(part)
            faces, curves = faces + part[0], curves + part[1]
        parts.append((faces, curves))
    # The pole of a sphere is a curve of no length.
    length = gmsh.model.occ.getMass
    return [
        f for f, curves in parts if all(n == 2 or length(1, c) < gap for c, n in curves.items())
    ]


def _fill_shells(shells: list[list[int]]) -> None:
    """A shell within another is a cavity."""
    occ = gmsh.model.occ
    solids = [(3, occ.addVolume([occ.addSurfaceLoop(shell)])) for shell in shells]
    if len(solids) > 1:
        pieces = occ.fragment(solids[:1], solids[1:])[1]
        depths = Counter(piece for parts in pieces for piece in parts)
        occ.remove([piece for piece, depth in depths.items() if depth % 2 == 0])
    occ.synchronize()
    loose = [f for f in gmsh.model.getEntities(2) if not len(gmsh.model.getAdjacencies(*f)[0])]
    occ.remove(loose, recursive=True)


def _cut_from_block(warnings: list[str]) -> None:
    """For bodies that touch: cut a block with the faces, and keep every other layer of it."""
    model, occ = gmsh.model, gmsh.model.occ
    faces, extents = model.getEntities(2), box_extents()
    corner = np.array(model.getBoundingBox(-1, -1)[:3]) - extents[0]
    block = occ.addBox(*corner, *[3 * extents[0]] * 3)
    gmsh.option.setNumber("Geometry.ToleranceBoolean", _SEWING * extents[0])
    _, (solids, *pieces) = occ.fragment([(3, block)], faces)
    occ.synchronize()
    # Where two bodies touch, the file has the face twice, and crossing it changes nothing.
    crossings = Counter(face for parts in pieces for face in parts)
    walls = {solid: set(model.getBoundary([solid], False, False)) for solid in solids}
    outside = next(solid for solid in solids if walls[solid] - set(crossings))
    is_filled, reached = {outside: False}, [outside]
    for solid in reached:
        for other in solids:
            if other not in is_filled and (shared := walls[solid] & walls[other]):
                is_filled[other] = is_filled[solid] != bool(crossings[min(shared)] % 2)
                reached.append(other)
    occ.remove([solid for solid in solids if not is_filled.get(solid)])
    kept = set().union(*(walls[solid] for solid in solids if is_filled.get(solid)))
    occ.remove(sorted(walls[outside] - set(crossings)), recursive=True)
    if kept and (loose := set(crossings) - kept):
        warnings.append(f"{len(loose)} of its faces enclose nothing, and were left out.")
        occ.remove(sorted(loose), recursive=True)
    elif not kept and extents[2] > _SEWING * extents[0] + 1e-6:  # The box is padded by 1e-7.
        warnings.append("its faces do not close, so only they were meshed, and no inside.")
