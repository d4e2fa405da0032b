"""A mesh as a file has it: whole, on one rank, and not yet checked."""

from dataclasses import dataclass, field

from subdiffx.runtime.arrays import Floats, Indices

STRAIGHTENED = "its higher-order geometry was simplified to straight edges."


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one kind that belong to the same groups."""

    kind: str
    vertices: Indices
    """Rows of the source's points, in the vertex order of Basix."""
    groups: tuple[str, ...] = ()
    curved: Floats | None = None
    """Coordinates of the second-order nodes, indexed [element, node, axis], if it has them."""


@dataclass(frozen=True, eq=False)
class Source:
    """Elements of all dimensions. The highest are the cells, and the next the tagged faces."""

    points: Floats
    blocks: list[Block]
    numbers: dict[int, dict[str, str]] = field(default_factory=dict)
    """For each dimension, the name of each named group under its number."""


@dataclass
class Remarks:
    """What the user should hear about a mesh."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
