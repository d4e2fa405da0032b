"""What a fit has found, as the content of fit.json, and what should make the user doubt it."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from subdiffx.fitting.headings import AXES
from subdiffx.fitting.noise import rms, variance_inflation
from subdiffx.fitting.objective import Objective, spell
from subdiffx.fitting.points import VISIBLE_MISFIT, Points
from subdiffx.fitting.search import Minimum
from subdiffx.runtime.arrays import Floats

# Standard errors of a coordinate, which on a log scale are relative ones.
_NOTICEABLE = 0.1
_POOR = 0.5
_ENTANGLED = 0.99
_UNLIKELY = 1e-3
_DOMINANT = 0.75  # of the sum of squares; chance gives it to one of 12 points once in 640 fits
_ENOUGH_POINTS = 12


def summarise(objective: Objective, minima: Sequence[Minimum]) -> dict[str, Any]:
    """Of the first of the `minima`."""
    from scipy.special import stdtrit

    minimum = minima[0]
    points, near = objective.points, minimum.near
    values = objective.values(minimum.x)
    differences = -near.residuals * points.deviations
    freedom = len(differences) - near.rank
    estimated = points.estimated.any()
    errors, correlations = near.uncertainty(points.scatter(near.residuals, near.rank))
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
    levels = points.levels(near.residuals, near.rank)
    chi_square = float(np.sum((near.residuals / np.where(levels > 0, levels, 1)) ** 2))
    trends = points.trends(near.residuals, near.rank)
    rivals = _rivals(objective, minima, freedom)
    doubts = [
        *_about_search(objective, minimum),
        *_about_variables(objective, minimum, errors),
        *_about_pairs(objective, minimum, errors, correlations),
        *_about_residuals(points, trends, chi_square, freedom),
        *_about_outlier(points, near.residuals),
        *(
            f"A second minimum fits as well: {spell(rival['values'])}, with an rms residual of "
            f"{rival['rms']:.3g} against {rms(differences):.3g}. The errors leave it out; choose "
            "between the two with --bounds."
            for rival in rivals
        ),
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
        "other_minima": rivals,
        "scales": points.scales,
        "curves": {
            name: {
                "rms_residual": rms(differences[part]),
                "std_given": points.curves[name].deviations is not None,
                "t": points.curves[name].times.tolist(),
                "data": points.values[part].tolist(),
                "model": (points.values - differences)[part].tolist(),
                "std": (points.deviations * levels)[part].tolist(),
                "correlated": name in trends,
                **_positions(points.curves[name].positions),
            }
            for name, part in points.parts.items()
        },
    }


def _positions(positions: Floats | None) -> dict[str, list[float]]:
    return {} if positions is None else dict(zip(AXES, positions.T.tolist(), strict=False))


def _rivals(objective: Objective, minima: Sequence[Minimum], freedom: int) -> list[dict[str, Any]]:
    """The other minima within the best one's 95% confidence level of the sum of squares."""
    from scipy.special import chdtri

    best, points = minima[0], objective.points
    variance = best.cost / max(freedom, 1)
    if not points.estimated.any():
        variance = max(variance, 1.0)
    limit = best.cost + variance * chdtri(len(best.x), 0.05)
    return [
        {"values": objective.values(other.x), "rms": rms(other.near.residuals * points.deviations)}
        for other in minima[1:]
        if other.cost <= limit or points.misfit(other.near.residuals) < VISIBLE_MISFIT
    ]


def _about_search(objective: Objective, minimum: Minimum) -> Iterator[str]:
    if not minimum.converged:
        cause = f" A solve failed {objective.failure}" if objective.failure else ""
        yield (
            f"The fit did not converge: these values are only the "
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
            signed = key.startswith("parameters.") and not variable.low
            advice = f" If it may be negative, use --bounds {key}=-inf:inf." if signed else ""
            yield (
                f"{key} has run towards its lower bound: the data cannot tell it from "
                f"{variable.low:g}.{advice}"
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


def _about_outlier(points: Points, residuals: Floats) -> Iterator[str]:
    if len(residuals) < _ENOUGH_POINTS or points.misfit(residuals) < VISIBLE_MISFIT:
        return
    squares = (residuals / np.abs(residuals).max()) ** 2
    for name, part in points.parts.items():
        worst, curve = squares[part].argmax(), points.curves[name]
        if (share := squares[part][worst] / squares.sum()) > _DOMINANT:
            yield (
                f"One point makes {share:.0%} of the misfit: {name} = {curve.values[worst]:.6g} at "
                f"t = {curve.times[worst]:.6g}. If it is faulty, leave it out with --where."
            )


def _about_residuals(
    points: Points, trends: dict[str, float], chi_square: float, freedom: int
) -> Iterator[str]:
    from scipy.special import chdtrc

    if points.estimated.any() and not freedom:
        yield "There are no standard errors: no points are left over to show the noise."
    if not points.estimated.all() and freedom and chdtrc(freedom, chi_square) < _UNLIKELY:
        yield (
            f"The residuals are {math.sqrt(chi_square / freedom):.3g} times what the standard "
            "deviations allow. Either those or the model are off, and the errors are too small."
        )
    for name, correlation in trends.items():
        yield (
            f"The residuals of {name} are correlated: they follow a trend, and neighbours "
            f"correlate by {correlation:.2f}. The model misses something or the noise drifts, "
            f"so the intervals are too narrow, by a factor of about "
            f"{math.sqrt(variance_inflation(correlation)):.2g}."
        )
