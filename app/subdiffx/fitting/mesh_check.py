"""How far the fitted values would move on a finer mesh."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from subdiffx.case import Case
from subdiffx.fitting.objective import Objective
from subdiffx.fitting.search import Minimum

_HIGHEST_DEGREE = 3
_NEGLIGIBLE = 1e-3  # in coordinates; data without noise have errors that any mesh exceeds


def check_mesh(
    objective: Objective, minimum: Minimum, case: Case, fitted: Mapping[str, Any]
) -> tuple[dict[str, Any] | None, list[str]]:
    """The `finer_mesh` of fit.json, and the warnings.

    One solve on the finer mesh changes the residuals by d, which moves the minimum by -J^+ d.
    """
    changes = _finer(case)
    if not changes or not minimum.near.rank:
        return None, []
    values = objective.values(minimum.x)
    model = objective.model(values | changes)
    if model is None:
        return None, [f"The mesh could not be checked: a solve failed {objective.failure}"]
    near = minimum.near
    move = near.with_residuals(objective.points.residuals(model)).step - near.step
    moved = objective.values(minimum.x + move)
    shifts = {key: moved[key] - values[key] for key in values}
    large = [
        f"{key} would move by about {shifts[key]:+.2g}, where its standard error is {error:.2g}"
        for key, size in zip(values, np.abs(move), strict=True)
        if abs(shifts[key]) > (error := fitted[key]["stderr"]) and size > _NEGLIGIBLE
    ]
    settings = " ".join(f"--set {key}={value}".replace(", ", ",") for key, value in changes.items())
    doubt = (
        f"The mesh is too coarse for this fit: on a finer one, {'; '.join(large)}. "
        f"Refine it, as with {settings}."
    )
    return {"set": changes, "shifts": shifts}, [doubt] if large else []


def _finer(case: Case) -> dict[str, Any]:
    domain = case.domain
    if domain.degree < _HIGHEST_DEGREE:
        return {"domain.degree": domain.degree + 1}
    if domain.cells:
        return {"domain.cells": [2 * count for count in domain.cells]}
    return {"domain.mesh_size": domain.mesh_size / 2} if domain.mesh_size else {}
