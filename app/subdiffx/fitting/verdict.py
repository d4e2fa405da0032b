"""What a fit has found, as the content of fit.json, and what should make the user doubt it."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from subdiffx.fitting.objective import Objective
from subdiffx.fitting.points import Points, rms
from subdiffx.fitting.search import Minimum
from subdiffx.runtime.arrays import Floats

# Standard errors of a coordinate, which on a log scale are relative ones.
_NOTICEABLE = 0.1
_POOR = 0.5
_ENTANGLED = 0.99
_UNLIKELY = 1e-3
_VISIBLE_MISFIT = 1e-3  # of a curve's size; less may well be the error of mesh and steps


def summarise(objective: Objective, minimum: Minimum) -> dict[str, Any]:
    from scipy.special import stdtrit

    points, near = objective.points, minimum.near
    values = objective.values(minimum.x)
    differences = -near.residuals * points.deviations
    freedom = len(differences) - near.rank
    estimated = points.estimated.any()
    errors, correlations = near.uncertainty(points.scatter(near.residuals))
    if estimated and not freedom:
        errors[:] = np.inf
    reach = errors * stdtrit(max(freedom, 1) if estimated else 1e9, 0.975)
    parameters = {
        each.key: {
            "value": values[each.key],
            "stderr": float(error * each.slope(values[each.key])),
            "interval": [each.value(float(at - half)), each.value(float(at + half))],
            "start": each.start,
            "bounds": [each.low, each.high],
            "on_bound": values[each.key] in (each.low, each.high),
        }
        for each, at, error, half in zip(objective.variables, minimum.x, errors, reach, strict=True)
    }
    chi_square = float(near.residuals @ near.residuals)
    doubts = [
        *_about_search(objective, minimum),
        *_about_variables(objective, minimum, errors),
        *_about_pairs(objective, minimum, errors, correlations),
        *_about_residuals(points, differences, chi_square, freedom),
    ]
    return {
        "parameters": parameters,
        "converged": minimum.converged,
        "warnings": doubts,
        "correlations": {
            key: dict(zip(values, row, strict=True))
            for key, row in zip(values, correlations.tolist(), strict=True)
        },
        "degrees_of_freedom": freedom,
        "reduced_chi_square": chi_square / freedom if freedom and not estimated else None,
        "solves": objective.solves,
        "curves": {
            name: {
                "rms_residual": rms(differences[part]),
                "std_given": points.curves[name].deviations is not None,
                "t": points.curves[name].times.tolist(),
                "data": points.values[part].tolist(),
                "model": (points.values - differences)[part].tolist(),
                "std": points.deviations[part].tolist(),
            }
            for name, part in points.parts.items()
        },
    }


def _about_search(objective: Objective, minimum: Minimum) -> Iterator[str]:
    if not minimum.converged:
        cause = f" A solve failed {objective.failure}" if objective.failure else ""
        yield (
            f"The fit did not converge in {objective.solves} solves: these values are only the "
            f"best so far. Start from other values, or set --bounds.{cause}"
        )


def _about_variables(objective: Objective, minimum: Minimum, errors: Floats) -> Iterator[str]:
    near = minimum.near
    for index, (key, value) in enumerate(objective.values(minimum.x).items()):
        variable, error = objective.variables[index], errors[index]
        if value in (variable.low, variable.high):
            yield (
                f"{key} sits on its {'lower' if value == variable.low else 'upper'} bound, "
                f"{value:g}. The data would take it further, so the errors are only a guide."
            )
        elif variable.logarithmic and error > _POOR and value < 0.01 * variable.start:
            signed = f" If it may be negative, use --bounds {key}=-inf:inf."
            yield (
                f"{key} has run towards its lower bound: the data cannot tell it from "
                f"{variable.low:g}.{signed * (key.startswith('parameters.') and not variable.low)}"
            )
        elif near.idle[index]:
            yield (
                f"The data do not determine {key}: near {value:.3g} it has no effect on the "
                "fitted curves. Start it elsewhere, or leave it out."
            )
        elif _POOR < error < math.inf:
            yield (
                f"The data hardly determine {key}: it is {value:.3g}, "
                f"with a standard error of {error * variable.slope(value):.2g}."
            )


def _about_pairs(
    objective: Objective, minimum: Minimum, errors: Floats, correlations: Floats
) -> Iterator[str]:
    near, keys = minimum.near, [variable.key for variable in objective.variables]
    advice = "Fix one of them, or add data of another kind."
    if names := [key for key, blind in zip(keys, near.confounded, strict=True) if blind]:
        yield (
            f"The data cannot tell {' and '.join(names)} apart: other values of them give "
            f"the same curves. {advice}"
        )
    # The unit of time alone can correlate alpha and D closely, however well both are known.
    loose = [index for index, error in enumerate(errors) if _NOTICEABLE < error < math.inf]
    for first, second in combinations(loose, 2):
        if abs(correlation := correlations[first, second]) > _ENTANGLED:
            yield (
                f"The data cannot tell {keys[first]} and {keys[second]} apart: their "
                f"correlation is {correlation:.4f}. {advice}"
            )


def _about_residuals(
    points: Points, differences: Floats, chi_square: float, freedom: int
) -> Iterator[str]:
    from scipy.special import chdtrc

    if points.estimated.any() and not freedom:
        yield "There are no standard errors: no points are left over to show the noise."
    if not points.estimated.all() and freedom and chdtrc(freedom, chi_square) < _UNLIKELY:
        yield (
            f"The residuals are {math.sqrt(chi_square / freedom):.3g} times what the standard "
            "deviations allow. Either those or the model are off, and the errors are too small."
        )
    for name, part in points.parts.items():
        order = np.argsort(points.curves[name].times, kind="stable")
        weighted = (differences / points.deviations)[part][order]
        if rms((differences / points.sizes)[part]) < _VISIBLE_MISFIT:
            continue
        likeness = weighted[1:] @ weighted[:-1] / (weighted @ weighted)
        if likeness > max(0.5, 3 / math.sqrt(len(weighted))):
            yield (
                f"The residuals of {name} follow a trend (neighbours correlate by {likeness:.2f}). "
                "The model misses something or the noise drifts, so the errors are too small."
            )
