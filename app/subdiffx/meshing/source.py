"""A mesh as a file has it: whole, on one rank, and not yet checked."""

from dataclasses import dataclass, field

from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.parallel import Comm, note, warn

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

    def take(self, rows: Indices, groups: tuple[str, ...]) -> "Block":
        """Some of the elements, as members of other groups."""
        curved = None if self.curved is None else self.curved[rows]
        return Block(self.kind, self.vertices[rows], groups, curved)


@dataclass(frozen=True, eq=False)
class Source:
    """Elements of all dimensions. The highest are the cells, and the next the tagged faces."""

    points: Floats
    blocks: list[Block]
    numbers: dict[int, dict[str, str]] = field(default_factory=dict)
    """For each dimension, the name of each named group under its number."""
    node_sets: dict[str, Indices] = field(default_factory=dict)
    """Rows of the points. A set stands for the outer faces whose vertices are all in it."""
    geometry_dim: int | None = None
    """The dimension of the shape that was meshed, if the file tells."""


@dataclass
class Remarks:
    """What the user should hear about a mesh."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tell(self, comm: Comm, subject: str) -> None:
        for text in dict.fromkeys(self.notes):
            note(comm, f"{subject}: {text}")
        for text in dict.fromkeys(self.warnings):
            warn(comm, f"{subject}: {text}")


def place(point: Floats) -> str:
    """A point, as remarks and errors give it."""
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"
