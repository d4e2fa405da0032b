"""Abaqus and CalculiX decks: element sets are regions, and surfaces and node sets boundaries.

meshio reads one flat list of nodes and a few types of element, so it gets each instance as that.
"""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from subdiffx.meshing.formats.abaqus_cards import Card, Instance, read_instances
from subdiffx.meshing.formats.elements import runs, sides
from subdiffx.meshing.formats.welding import weld
from subdiffx.meshing.formats.with_meshio import block_of, points_of, read_with_meshio
from subdiffx.meshing.source import STRAIGHTENED, Remarks, Source
from subdiffx.runtime.arrays import Indices
from subdiffx.runtime.errors import InputError

# For each family of types and each node count, a type with the same nodes that meshio knows.
_STAND_INS = {
    r"(?:DCC?|DC|AC|EMC|Q|F|COH|GK)?C?3D(\d+)|C?SC(\d)": {
        4: "C3D4", 6: "C3D6", 8: "C3D8", 10: "C3D10", 20: "C3D20",
    },
    r"(?:D?C|DCC|AC|EMC|COH)(?:2D|PS|PEG?|G?AX)(\d)|D?S(\d)|STRI(\d)|(?:SF)?[MR]3D(\d)": {
        3: "CPS3", 4: "CPS4", 6: "CPE6", 8: "S8R", 9: "S9R5",
    },
    r"(?:T[23]D|DCC?1D|R2D)(\d)": {2: "T3D2", 3: "T3D3"},
    r"B[23]([12])": {1: "T3D2", 2: "T3D3"},
}  # fmt: skip
_NO_CELLS = re.compile(r"SPRING|DASHPOT|MASS|ROTARYI|CONN|GAP|D?COUP|HEATCAP|JOINT|D$")
_SIDES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "prism": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}


def read_abaqus(path: Path, remarks: Remarks) -> Source:
    instances = read_instances(path)
    if not instances:
        raise InputError("it is not an Abaqus mesh: it has no *ELEMENT.")
    pieces = [_read(instance, remarks) for instance in instances]
    if len(pieces) == 1:
        return pieces[0]
    remarks.notes.append(f"its {len(pieces)} instances were joined where their nodes coincide.")
    points, numbers = weld([piece.points for piece in pieces])
    source = Source(points, [])
    for instance, piece, rows in zip(instances, pieces, numbers, strict=True):
        for block in piece.blocks:
            groups = block.groups or ((instance.name,) if instance.name else ())
            source.blocks.append(replace(block, vertices=rows[block.vertices], groups=groups))
        for name, nodes in piece.node_sets.items():
            source.node_sets[name] = np.union1d(
                source.node_sets.get(name, rows[nodes]), rows[nodes]
            )
    return source


def _read(instance: Instance, remarks: Remarks) -> Source:
    nodes = [row for card in instance.cards if card.keyword == "NODE" for row in card.rows]
    lines = ["*NODE", *(",".join(e or "0" for e in [*row, "", "", ""][:4]) for row in nodes)]
    numbers = []
    for card in instance.cards:
        if card.keyword == "ELEMENT" and card.rows and not _NO_CELLS.match(_type(card)):
            stand_in, table = _elements(card, remarks)
            lines += [f"*ELEMENT, TYPE={stand_in}", *(",".join(row) for row in table)]
            numbers.append(np.array([int(row[0]) for row in table]))
    flat = re.sub(r"[dD](?=[-+])", "E", "\n".join(lines))  # Fortran's exponent
    mesh = read_with_meshio("abaqus", io.StringIO(flat + "\n"))
    source = Source(instance.placed(points_of(mesh)), [])
    blocks = [block_of(cells, source.points, remarks) for cells in mesh.cells]
    source.blocks.extend(blocks)

    def members(wanted: Indices) -> list[tuple[int, Indices]]:
        rows = [np.flatnonzero(np.isin(own, wanted)) for own in numbers]
        return [(index, found) for index, found in enumerate(rows) if len(found)]

    element_sets, node_sets = _Sets(instance.cards, "ELSET"), _Sets(instance.cards, "NSET")
    for name, wanted in element_sets.named():
        source.blocks.extend(blocks[index].take(rows, (name,)) for index, rows in members(wanted))
    node_numbers = np.array([int(row[0]) for row in nodes])
    on_nodes = dict(node_sets.named())
    for card in instance.cards:
        if card.keyword != "SURFACE":
            continue
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            on_nodes[name] = node_sets.resolve([row[0] for row in card.rows])
        elif kind == "ELEMENT":
            labels = [re.fullmatch(r"[SE](\d)", row[-1].upper()) for row in card.rows]
            for side, rows in runs(np.array([int(m[1]) if m else 0 for m in labels], dtype=int)):
                wanted = element_sets.resolve([card.rows[row][0] for row in rows])
                for index, found in members(wanted):
                    block = blocks[index]
                    if side and block.kind in _SIDES:
                        vertices = _SIDES[block.kind].split()[side - 1]
                        source.blocks.append(sides(block, found, vertices, name))
                    elif not side:
                        # Without a side, it is the outer faces of these elements.
                        own = node_numbers[block.vertices[found]].ravel()
                        on_nodes[name] = np.union1d(on_nodes.get(name, own), own)
    for name, wanted in on_nodes.items():
        source.node_sets[name] = np.flatnonzero(np.isin(node_numbers, wanted))
    return source


def _type(card: Card) -> str:
    return card.options["TYPE"].upper()


def _elements(card: Card, remarks: Remarks) -> tuple[str, list[list[str]]]:
    """A type that meshio knows, and a row for each element: its number, then its nodes."""
    entries = [entry for row in card.rows for entry in row if entry]
    for pattern, stand_ins in _STAND_INS.items():
        if found := re.match(pattern, _type(card)):
            key = int(next(filter(None, found.groups())))
            count = key + 1 if _type(card).startswith("B") else key
            kept = list(range(count + 1))
            if key == 15:  # meshio has no node count for this wedge, which would be straightened.
                remarks.notes.append(STRAIGHTENED)
                key, kept = 6, kept[:7]
            if key not in stand_ins:
                break
            if len(entries) % (count + 1):
                raise ValueError(f"its {_type(card)} elements do not have {count} nodes each")
            if stand_ins[key] == "T3D3":  # The middle node is listed second.
                kept = [0, 1, 3, 2]
            table = np.reshape(entries, (-1, count + 1))[:, kept]
            return stand_ins[key], table.tolist()
    raise InputError(f"it has {_type(card)} elements, which are not supported.")


class _Sets:
    """The numbers in each set of nodes or of elements. Names ignore case, and sets may nest."""

    def __init__(self, cards: list[Card], keyword: str) -> None:
        self._numbers: dict[str, Indices] = {}
        self._names: dict[str, str] = {}
        for card in cards:
            name = card.options.get(keyword)
            if name is None or card.keyword not in (keyword, "NODE", "ELEMENT"):
                continue
            rows = [[entry for entry in row if entry] for row in card.rows]
            if card.keyword == "NODE":
                entries = [row[0] for row in rows]
            elif card.keyword == "ELEMENT":
                is_cell = rows and not _NO_CELLS.match(_type(card))
                entries = [row[0] for row in _elements(card, Remarks())[1]] if is_cell else []
            elif "GENERATE" in card.options:
                ranges = [[*map(int, row), 1] for row in rows if row]
                entries = [str(n) for r in ranges for n in range(r[0], r[1] + 1, r[2])]
            else:
                entries = [entry for row in rows for entry in row]
            found = self.resolve(entries)
            self._numbers[name.upper()] = np.union1d(self._numbers.get(name.upper(), found), found)
            if "INTERNAL" not in card.options:
                self._names.setdefault(name.upper(), name)

    def resolve(self, entries: list[str]) -> Indices:
        numbers = np.array([int(entry) for entry in entries if entry.isdigit()], dtype=np.int64)
        sets = [
            self._numbers[e.upper()]
            for e in entries
            if not e.isdigit() and e.upper() in self._numbers
        ]
        return np.unique(np.concatenate([numbers, *sets]))

    def named(self) -> list[tuple[str, Indices]]:
        return [(name, self._numbers[key]) for key, name in self._names.items()]
