"""Shapes and files become a distributed mesh with named regions and boundaries."""

from subdiffx.meshing.description import Description, describe, fingerprint
from subdiffx.meshing.domain import Domain, Layout
from subdiffx.meshing.layout import lay_out
from subdiffx.meshing.load import load_domain
from subdiffx.meshing.recipe import build_domain
from subdiffx.meshing.wrap import wrap_mesh

__all__ = [
    "Description",
    "Domain",
    "Layout",
    "build_domain",
    "describe",
    "fingerprint",
    "lay_out",
    "load_domain",
    "wrap_mesh",
]
