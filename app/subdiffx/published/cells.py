"""The experiments of Jin, Li and Zhou: their problems, their errors, and what we found in them."""

import csv
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

SOURCE = 'B. Jin, B. Li and Z. Zhou, "An analysis of the Crank-Nicolson method for subdiffusion"'
COLUMNS = ("table", "example", "scheme", "alpha", "beta", "t", "steps", "reference", "published")
FINDINGS = {
    "typo": "printed as 1.08e-8; it is 1.08e-7, as its neighbours show",
    "time": "the printed values match t = 0.1, not the stated t = 1",
    "scheme": "the printed values match cn, not cn-3step, whose errors are smaller",
}


class Example(NamedTuple):
    """A problem on the unit interval or square, with u = 0 on the boundary."""

    shape: str
    cells: int
    equation: dict[str, str]
    divisor: float
    """Of the errors: the L2 norm of the data."""


_HALF = "(x <= 0.5)"
_SMOOTH_SOURCE = "2 * t^(2 - alpha) * x * (1 - x) / gamma(3 - alpha) + 2 * t^2"
_BUMP = "x * y * (1 - x) * (1 - y)"
EXAMPLES = {
    "1d-a": Example("interval", 10_000, {"source": _SMOOTH_SOURCE}, 1),
    "1d-b": Example("interval", 10_000, {"initial": "x * (1 - x)", "projection": "ritz"}, 1),
    "2d-a": Example("rectangle", 500, {"initial": _BUMP, "projection": "ritz"}, 1 / 30),
    "2d-b": Example("rectangle", 500, {"initial": _HALF}, math.sqrt(0.5)),
    "2d-c": Example("rectangle", 500, {"source": f"(1 + t^1.5) * {_HALF}"}, math.sqrt(0.5)),
    "2d-d": Example("rectangle", 500, {"source": f"t^beta * {_HALF}"}, math.sqrt(0.5)),
}


@dataclass(frozen=True)
class Run:
    """One solve of an example."""

    example: str
    scheme: str
    alpha: float
    beta: float | None
    t: float
    steps: int


@dataclass(frozen=True)
class Comparison:
    """An error to measure: the distance between two runs at their end."""

    run: Run
    reference: Run

    def changed(self, *, scheme: str, t: float) -> Self:
        run, reference = (replace(each, scheme=scheme, t=t) for each in (self.run, self.reference))
        return replace(self, run=run, reference=reference)


@dataclass(frozen=True)
class PublishedError:
    """One published error."""

    table: int
    stated: Comparison
    published: float
    note: str
    """A key of `FINDINGS` if the source disagrees with its own method here, or else empty."""
    text: tuple[str, ...]
    """The `COLUMNS`, as the data file spells them."""

    @property
    def matching(self) -> Comparison | None:
        """What gives the published value instead, where that is known."""
        run = self.stated.run
        if self.note == "time":
            return self.stated.changed(scheme=run.scheme, t=0.1)
        return self.stated.changed(scheme="cn", t=run.t) if self.note == "scheme" else None

    @property
    def tolerance(self) -> float:
        """How closely an independent implementation gives the cells of this kind."""
        return 0.06 if self.stated.run.scheme == "l1-2" else 0.04 if self.table == 1 else 0.02

    def deviation(self, computed: float) -> float:
        return abs(computed / self.published - 1)

    def fails(self, computed: float) -> bool:
        return not self.note and not self.deviation(computed) <= self.tolerance


def read_cells() -> list[PublishedError]:
    lines = Path(__file__).with_suffix(".csv").read_text(encoding="utf-8").splitlines()
    return [_cell(row) for row in csv.DictReader(line for line in lines if line[:1] != "#")]


def _cell(row: dict[str, str]) -> PublishedError:
    beta = float(row["beta"]) if row["beta"] else None
    alpha, t, steps = float(row["alpha"]), float(row["t"]), int(row["steps"])
    run = Run(row["example"], row["scheme"], alpha, beta, t, steps)
    scheme, _, finer = row["reference"].partition(":")
    stated = Comparison(run, replace(run, scheme=scheme, steps=int(finer)))
    text = tuple(row[name] for name in COLUMNS)
    return PublishedError(int(row["table"]), stated, float(row["published"]), row["note"], text)
