"""How far the fitted values would move on a finer mesh, or with finer steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiffx.case import Case
from subdiffx.fitting.objective import Objective
from subdiffx.fitting.search import Minimum
from subdiffx.runtime.arrays import Floats

_HIGHEST_DEGREE = 3
_NEGLIGIBLE = 1e-3  # in coordinates; data without noise have errors that any mesh exceeds
_NOTICEABLE = 0.1  # of what a warning takes


@dataclass(frozen=True, eq=False)
class Shift:
    """A better model changes the residuals by d, which moves the minimum by -J^+ d."""

    move: Floats
    """In coordinates, but for an order as it is."""
    by_key: dict[str, float]
    is_noticeable: bool

    @classmethod
    def of(cls, objective: Objective, minimum: Minimum, change: Floats) -> "Shift":
        """`change` is that of the model at the measured points."""
        near, values = minimum.near, objective.values(minimum.x)
        move = (
            near.with_residuals(near.residuals + change / objective.points.deviations).step
            - near.step
        )
        moved = objective.values(minimum.x + move)
        shifts = [moved[key] - values[key] for key in values]
        noticeable = np.abs(move) > _NOTICEABLE * np.maximum(minimum.errors, _NEGLIGIBLE)
        move = np.where([each.is_order for each in objective.variables], shifts, move)
        return cls(move, dict(zip(values, shifts, strict=True)), bool(noticeable.any()))

    def beyond_errors(self, fitted: Mapping[str, Any]) -> str:
        """The keys that move by more than their standard errors, in words."""
        return "; ".join(
            f"{key} would move by about {shift:+.2g}, where its standard error is {error:.2g}"
            for (key, shift), size in zip(self.by_key.items(), np.abs(self.move), strict=True)
            if abs(shift) > (error := fitted[key]["stderr"]) and size > _NEGLIGIBLE
        )


def mesh_doubt(case: Case, moves: str) -> str:
    domain = case.domain
    if domain.tolerance:
        advice = f"--set domain.tolerance={max(domain.tolerance / 10, 1e-8):g}"
    elif domain.degree < _HIGHEST_DEGREE:
        advice = f"--set domain.degree={domain.degree + 1} or --set domain.tolerance=1e-3"
    else:
        advice = "--set domain.tolerance=1e-4"
    return (
        f"The mesh is too coarse for this fit: on a finer one, {moves}. "
        f"Refine it, as with {advice}."
    )


def steps_doubt(case: Case, moves: str) -> str:
    advice = "Take more, or leave out time.steps and time.scheme to have them chosen"
    if case.time.tolerance:
        advice = f"Use --set time.tolerance={max(case.time.tolerance / 100, 1e-10):g}"
    return f"The time steps are too long for this fit: with shorter ones, {moves}. {advice}."
