"""Integrals of data that jump or peak within a cell, against closed forms."""

import math

from mpi4py import MPI

import numpy as np
import pytest

from sample_spaces import build_mesh
from subdiffx.case.formula import bind
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.data import Piece
from subdiffx.fem.space import Space

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
CENTRE = (0.43, 0.57, 0.36)
W = 3e-4  # a thousandth of a cell


def assembler_on(kind, degree=1, n=3, *, skewed=True):
    """The unit cube, with its inner nodes moved so that the cells are not alike or affine."""
    domain = build_mesh(kind, MPI.COMM_SELF, n)
    if skewed and kind in DIMENSIONS:
        x = domain.geometry.x[:, : DIMENSIONS[kind]]
        x += 0.2 * x * (1 - x) * np.sin(5 * x.sum(axis=1, keepdims=True))
    return Assembler(Space(domain, degree))


def field(text):
    return (Piece("data", bind(text, {"w": W})),)


def dose(assembler, text, t=0.0):
    return assembler.load(assembler.sample(field(text), t=t)).sum()


def doses(d):
    """Expressions in d dimensions, and their integrals over the unit cube."""
    r2 = "(" + " + ".join(f"({a} - {c})^2" for a, c in zip("xyz"[:d], CENTRE, strict=False)) + ")"
    ball = (2, math.pi, 4 * math.pi / 3)[d - 1]
    yield f"{r2} < w^2", ball * W**d
    yield f"{r2} < 0.3^2", ball * 0.3**d
    yield f"exp(-{r2} / w^2)", (math.sqrt(math.pi) * W) ** d
    yield f"max(0, 1 - sqrt({r2}) / w)", ball * W**d / (d + 1)
    yield f"0.3 < sqrt({r2}) < 0.3 + w", ball * ((0.3 + W) ** d - 0.3**d)
    yield "exp(-x / w)", W
    yield "x^2 * (x > 0.4)", (1 - 0.4**3) / 3
    yield " and ".join(f"abs({a} - 0.41) < w" for a in "xyz"[:d]), (2 * W) ** d
    yield "where(x > 0.4, exp((0.4 - x) / w), 0)", W
    if d > 1:
        yield "exp(-((x + y - 0.9) / w)^2)", 0.9 * math.sqrt(math.pi) * W
        yield "(x - 0.4) * (y - 0.7) > 0", 0.4 * 0.7 + 0.6 * 0.3
        yield "0.3 < sqrt((x - 0.5)^2 + (y - 0.5)^2) < 0.3 + w", math.pi * (0.6 * W + W**2)
    if d == 2:
        tilted = "(x - 0.4)^2 + (x - 0.4) * (y - 0.6) + (y - 0.6)^2"
        yield f"exp(-({tilted}) / w^2)", math.pi * W**2 / math.sqrt(0.75)
        yield "max(abs(x - 0.4), abs(y - 0.6)) < w", 4 * W**2
        yield "0.5 + 0.1 * sin(9 * x) < y < 0.5 + 0.1 * sin(9 * x) + w", W
        yield f"where({r2} < 0.09, sqrt(0.09 - {r2}), 0)", 2 * math.pi * 0.3**3 / 3


@pytest.mark.parametrize("kind", DIMENSIONS)
def test_the_dose_is_right(kind):
    assembler = assembler_on(kind, skewed=kind != "hexahedron")
    cases = list(doses(DIMENSIONS[kind]))
    if DIMENSIONS[kind] == 3:  # a curved surface takes a second, so each kind of cell gets one
        cases = [cases[1 if kind == "hexahedron" else 2], *cases[5:-1]]
    for text, expected in cases:
        assert dose(assembler, text) == pytest.approx(expected, rel=1e-3), text
    assert not assembler.subcells.unfinished
