"""What the rest of the package knows about a mesh."""

from dataclasses import dataclass

from dolfinx.mesh import Mesh

from subdiffx.arrays import Indices


@dataclass(frozen=True, eq=False)
class Domain:
    """A distributed mesh with the groups that its shape or file defines.

    Every rank has the same names in the same order, with empty arrays where it holds no part
    of a group. Groups may overlap.
    """

    mesh: Mesh
    regions: dict[str, Indices]
    """Sorted local indices of owned cells."""
    boundaries: dict[str, Indices]
    """Sorted local indices of owned facets, which may be interior ones."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the tables of a case apply on a domain. Names agree on all ranks."""

    regions: dict[str, Indices]
    """Owned cells of each `[regions.NAME]` under that name, then of the mesh's other regions."""
    boundaries: dict[str, Indices]
    """Rows of (owned cell, facet number within it) for each entry of `Case.conditions`.

    Together they hold each exterior facet exactly once.
    """
