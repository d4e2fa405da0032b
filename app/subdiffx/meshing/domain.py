"""What the rest of the package knows about a mesh."""

from dataclasses import dataclass, field

from dolfinx.mesh import Mesh

from subdiffx.runtime.arrays import Indices


@dataclass(frozen=True, eq=False)
class Domain:
    """A distributed mesh with the groups that its shape or file defines.

    Every rank has the same names in the same order, with empty arrays where it holds no part
    of a group. Groups may overlap. A face is a row of (owned cell, facet number within it), so
    that DOLFINx need not number the facets of the whole mesh.
    """

    mesh: Mesh
    exterior: Indices
    """The faces that belong to one cell only, sorted."""
    regions: dict[str, Indices]
    """Sorted local indices of owned cells."""
    boundaries: dict[str, Indices]
    """Sorted row numbers in `exterior`."""
    interior_counts: dict[str, int] = field(default_factory=dict)
    """How many more faces a boundary group has inside the whole mesh, if any."""
    region_numbers: dict[str, str] = field(default_factory=dict)
    """The name of each named region, under its number."""
    boundary_numbers: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the tables of a case apply on a domain. Names agree on all ranks."""

    regions: dict[str, Indices]
    """Owned cells of each `[regions.NAME]` under that name, then of the mesh's other regions.

    They may overlap, but no two tables set the same coefficient on one cell.
    """
    boundaries: dict[str, Indices]
    """Rows of (owned cell, facet number within it) for each entry of `Case.conditions`.

    Together they hold each exterior facet exactly once.
    """
