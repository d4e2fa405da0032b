"""Nastran bulk data. Each property number is a group."""

import re
from dataclasses import replace
from pathlib import Path

from subdiffx.meshing.cells import reference
from subdiffx.meshing.formats.text import read_deck
from subdiffx.meshing.gmsh_files import read_with_gmsh
from subdiffx.meshing.source import Remarks, Source
from subdiffx.runtime.errors import InputError

_INCLUDE = re.compile(r"""^INCLUDE\s+['"]?([^'"\n]+)['"]?""", re.I | re.M)
_CARDS = {3: "CTETRA|CHEXA|CPENTA|CPYRAM?", 2: r"CTRIA\w*|CQUAD\w*|CSHEAR"}
# The third field of a GRID, in the small, large and free layouts.
_OWN_AXES = re.compile(r"^GRID(?: [^,\n]{11} {0,7}|\*[^,\n]{19} {0,15}|\*? *,[^,]*, *)[1-9]", re.M)
# The format has no names, so HyperMesh, Femap, ANSA and Patran put them in comments.
_NAMES = (
    r'^\$HMNAME PROP +(?P<number>\d+) *"(?P<name>[^"]+)"',
    r"^\$ Femap.* Property (?P<number>\d+) : (?P<name>.+)",
    r"^\$ANSA_NAME_COMMENT;(?P<number>\d+);P\w+;(?P<name>[^;]+);",
    r"^\$ Elements and Element Properties for region : (?P<name>.+)\nP\w+\*?[ ,]+(?P<number>\d+)",
)


def read_nastran(path: Path, remarks: Remarks) -> Source:
    text = read_deck(path, _INCLUDE)
    *control, bulk = re.split(r"^ *BEGIN +BULK.*", text, maxsplit=1, flags=re.I | re.M)
    if control and not re.search(r"^ *ENDDATA", bulk, re.I | re.M):
        raise InputError("it is truncated: ENDDATA is missing.")
    bulk = re.sub(r"\$.*", "", bulk).upper().expandtabs(8).partition("\nENDDATA")[0]
    bulk = "\n".join(line for line in bulk.splitlines() if line.strip()) + "\nENDDATA\n"
    if not re.search(r"^GRID\b", bulk, re.M):
        raise InputError("it is not a Nastran mesh: it has no GRID entries.")
    if _OWN_AXES.search(bulk) or re.search(r"^GRDSET(?: {10,17}| *, *, *)[1-9]", bulk, re.M):
        raise InputError(
            "its nodes use coordinate systems of their own. Export it in the basic one."
        )
    if other := re.search(r"^(CTRIAX|CQUADX|CTRAX|CPLST)\w*", bulk, re.M):
        raise InputError(f"it has {other[0]} elements, which are not supported.")
    bulk = bulk.replace("\nCTRIAR", "\nCTRIA3").replace("\nCQUADR", "\nCQUAD4")
    source = read_with_gmsh(bulk.encode(), ".bdf", remarks, entities_are_groups=True)
    for dim, cards in _CARDS.items():
        # Gmsh passes over what it does not know without a word.
        listed = re.findall(rf"^({cards})\b", bulk, re.M)
        read = sum(len(b.vertices) for b in source.blocks if reference(b.kind).dim == dim)
        if read != len(listed):
            kinds = ", ".join(sorted(set(listed)))
            raise InputError(f"only {read} of its {len(listed)} elements ({kinds}) can be read.")
    names = {m["number"]: m["name"].strip() for p in _NAMES for m in re.finditer(p, text, re.M)}
    blocks = [replace(b, groups=tuple(names.get(g, g) for g in b.groups)) for b in source.blocks]
    return replace(source, blocks=blocks, numbers=dict.fromkeys(range(4), names))
