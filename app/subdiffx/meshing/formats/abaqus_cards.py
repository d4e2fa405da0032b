"""The keyword blocks of an Abaqus deck, sorted by the instance that they belong to."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from subdiffx.meshing.formats.text import read_deck
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError

_INCLUDE = re.compile(r'^\*INCLUDE *, *INPUT *= *"?([^"\n,]+).*', re.I | re.M)
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


@dataclass(frozen=True)
class Card:
    keyword: str
    options: dict[str, str]
    body: str

    @cached_property
    def rows(self) -> list[list[str]]:
        lines = [line.strip().rstrip(",") for line in self.body.splitlines() if line.strip()]
        return [[entry.strip().strip('"') for entry in line.split(",")] for line in lines]


@dataclass(frozen=True)
class Instance:
    """A part where the assembly puts it. A deck without parts is one instance with no name."""

    name: str
    cards: list[Card]
    placement: list[list[str]] = field(default_factory=list)

    def placed(self, points: Floats) -> Floats:
        """Translate by the first row, then turn about the axis from a to b in the second."""
        from scipy.spatial.transform import Rotation

        for row in self.placement:
            numbers = np.array([float(entry or 0) for entry in row])
            if len(numbers) == 7:
                start, axis = numbers[:3], numbers[3:6] - numbers[:3]
                turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * np.radians(numbers[6]))
                points = start + turn.apply(points - start)
            else:
                points = points + np.pad(numbers, (0, 3 - len(numbers)))
        return points


def read_instances(path: Path) -> list[Instance]:
    shared: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances, current = [], shared
    for card in _cards(read_deck(path, _INCLUDE)):
        if card.keyword == "PART":
            current = parts[card.options["NAME"].upper()] = []
        elif card.keyword == "INSTANCE":
            current = list(parts[card.options["PART"].upper()])
            instances.append(Instance(card.options["NAME"], current, card.rows))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = shared
        else:
            current.append(card)
    if current is not shared:
        raise InputError("it is truncated: its last part or instance does not end.")
    instances = instances or [Instance(name, cards) for name, cards in parts.items()]
    own = [card for card in shared if "INSTANCE" not in card.options]
    for instance in instances:
        # A card of the assembly names its instance as an option, or in front of each entry.
        prefix = re.compile(rf'(^|,)\s*"?{re.escape(instance.name)}"?\.', re.I | re.M)
        for card in shared:
            if card.options.get("INSTANCE", "").upper() == instance.name.upper():
                instance.cards.append(card)
            elif "INSTANCE" not in card.options and card.keyword in ("NSET", "ELSET", "SURFACE"):
                body = re.sub(r"(^|,) *\d+ *(?=,|$)", r"\1", card.body, flags=re.M)
                instance.cards.append(replace(card, body=prefix.sub(r"\1", body)))
    found = [*instances, Instance("", own)]
    return [each for each in found if any(card.keyword == "ELEMENT" for card in each.cards)]


def _cards(text: str) -> list[Card]:
    cards = []
    for chunk in re.split(r"^ *\*", re.sub(r"^ *\*\*.*\n?", "", text, flags=re.M), flags=re.M)[1:]:
        head, _, body = re.sub(r"\A(.*,) *\n(?=[ \w]+=)", r"\1", chunk).partition("\n")
        keyword, *pairs = (entry.partition("=") for entry in head.split(","))
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        card = Card(keyword[0].replace(" ", "").upper(), options, body)
        is_moved = card.keyword == "SYSTEM" and bool(card.rows)
        is_moved |= card.keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        is_elsewhere = card.keyword in ("NODE", "ELEMENT") and "INPUT" in options
        if card.keyword in _GENERATORS or is_moved or is_elsewhere:
            raise InputError(
                f"it uses *{head.strip()}, which is not supported. Write it with every node and "
                "element listed, in global coordinates."
            )
        cards.append(card)
    return cards
