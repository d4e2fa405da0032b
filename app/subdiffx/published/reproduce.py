"""Computes the published errors again, with one mesh and basis for as many runs as can share."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subdiffx.case import Case
from subdiffx.convergence.solutions import final_solution, solutions_at
from subdiffx.published.cells import COLUMNS, EXAMPLES, Comparison, PublishedError, Run
from subdiffx.runtime.parallel import Comm, hushed
from subdiffx.solving.cache import SolveCache

FIGURE_STEP = 2e-6
_FIGURE_EXAMPLES = ("2d-a", "2d-b")
_FIGURE_ALPHAS = (0.2, 0.5, 0.8)
_FIGURE_STEPS = 500
_FIGURE_POINTS = 24
_FIGURE_REFINEMENT = 10


@dataclass(frozen=True)
class Decay:
    """One curve of the figure: the error of `cn` against t, at a fixed step."""

    example: str
    alpha: float
    times: list[float]
    errors: list[float]

    @property
    def bound(self) -> float:
        """The power of t in the error bound, for smooth initial values or for those in L2."""
        return self.alpha - 2 if self.example == "2d-a" else -2.0


@dataclass(frozen=True)
class Reproduction:
    cells: Sequence[PublishedError]
    errors: dict[Comparison, float] = field(default_factory=dict)
    decays: list[Decay] = field(default_factory=list)

    def failures(self) -> list[PublishedError]:
        return [cell for cell in self.cells if cell.fails(self.errors[cell.stated])]

    def to_csv(self) -> str:
        rows = [(*cell.text, repr(self.errors[cell.stated]), cell.note) for cell in self.cells]
        return "".join(",".join(row) + "\n" for row in [(*COLUMNS, "computed", "note"), *rows])


def reproduce(
    cells: Sequence[PublishedError],
    comm: Comm,
    *,
    figure: bool,
    engine: str,
    resolution: int | None,
    announce: Callable[[str], None],
) -> Reproduction:
    """Compute `cells`, and what matches them. A `resolution` replaces the cells per axis."""
    laboratory = _Laboratory(comm, engine, resolution)
    result = Reproduction(cells)
    wanted = [each for cell in cells for each in (cell.stated, cell.matching) if each]
    # The solutions of one example lie near one small subspace, whichever table asks for them.
    for name in EXAMPLES:
        comparisons = [each for each in wanted if each.run.example == name]
        alphas = _FIGURE_ALPHAS if figure and name in _FIGURE_EXAMPLES else ()
        if comparisons or alphas:
            announce(laboratory.describe(name))
        if name == "2d-b":  # from here on the data have one shape, which 2d-a does not share
            laboratory.forget_basis()
        with hushed():
            result.errors.update(laboratory.errors(comparisons))
            result.decays.extend(laboratory.decay(name, alpha) for alpha in alphas)
    return result


class _Laboratory:
    def __init__(self, comm: Comm, engine: str, resolution: int | None) -> None:
        self._cache = SolveCache(None, comm)
        self._engine = engine
        self._resolution = resolution

    def describe(self, name: str) -> str:
        case = self._case(Run(name, "cn", 0.5, 1.0, 1.0, 1))
        data = ", ".join(f"{key} = {value}" for key, value in EXAMPLES[name].equation.items())
        return f"{name} on {' x '.join(map(str, case.domain.cells))} cells: {data}"

    def forget_basis(self) -> None:
        self._cache.basis = None

    def errors(self, comparisons: Sequence[Comparison]) -> dict[Comparison, float]:
        by_reference = defaultdict(list)
        for comparison in dict.fromkeys(comparisons):
            by_reference[comparison.reference].append(comparison)
        errors = {}
        for run, group in by_reference.items():
            # Short runs first: a basis that fills up hands the rest of a run to the full engine.
            solutions = [final_solution(self._case(each.run), self._cache) for each in group]
            reference = final_solution(self._case(run), self._cache)
            for comparison, solution in zip(group, solutions, strict=True):
                distance = solution.distance(reference.values)
                errors[comparison] = distance / EXAMPLES[run.example].divisor
        return errors

    def decay(self, name: str, alpha: float) -> Decay:
        run = Run(name, "cn", alpha, None, _FIGURE_STEPS * FIGURE_STEP, _FIGURE_STEPS)
        steps = sorted({round(n) for n in np.geomspace(1, run.steps, _FIGURE_POINTS)})
        solutions = solutions_at(self._case(run), self._cache, set(steps))
        finer = self._case(replace(run, steps=run.steps * _FIGURE_REFINEMENT))
        references = solutions_at(finer, self._cache, {n * _FIGURE_REFINEMENT for n in steps})
        errors = [
            solution.distance(reference.values) / EXAMPLES[name].divisor
            for solution, reference in zip(solutions, references, strict=True)
        ]
        return Decay(name, alpha, [n * FIGURE_STEP for n in steps], errors)

    def _case(self, run: Run) -> Case:
        example = EXAMPLES[run.example]
        return Case(
            parameters={} if run.beta is None else {"beta": run.beta},
            domain={"shape": example.shape, "cells": self._resolution or example.cells},
            equation={"alpha": run.alpha, **example.equation},
            time={"end": run.t, "steps": run.steps, "scheme": run.scheme},
            solver={"engine": self._engine},
        )
