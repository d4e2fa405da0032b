"""Is it anomalous at all? The same fit with alpha = 1, and an F test between the two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subdiffx.fitting.noise import rms, variance_inflation
from subdiffx.fitting.objective import Objective, spell
from subdiffx.fitting.points import VISIBLE_MISFIT
from subdiffx.fitting.search import Minimum
from subdiffx.fitting.starts import find_minima
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.errors import InputError, SolverError

_SIGNIFICANT = 0.01
_SUGGESTIVE = 0.05


@dataclass(frozen=True, eq=False)
class OrdinaryFit:
    """The best fit with every varied order at 1."""

    values: dict[str, float]
    residuals: Floats
    converged: bool

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


def fit_ordinary(
    objective: Objective, minimum: Minimum, settings: dict[str, Any]
) -> OrdinaryFit | str:
    """`settings` are further changes to the case. If it cannot be solved, the answer is why."""
    variables, best = objective.variables, objective.values(minimum.x)
    orders = np.array([variable.is_order for variable in variables])
    fixed = {variable.key: 1.0 for variable in variables if variable.is_order}
    if best | fixed == best:
        return OrdinaryFit(best, minimum.near.residuals, minimum.converged)
    # The unit of D holds alpha, so D may have to move by decades. The slopes tell how far.
    move = np.array([v.coordinate(1.0) for v in variables]) - minimum.x
    slopes = minimum.near.jacobian
    pull = slopes[:, orders] @ move[orders]
    move[~orders] = -np.linalg.lstsq(slopes[:, ~orders], pull, rcond=1e-6)[0]
    guesses = [objective.values(minimum.x + move * share) | fixed for share in (1, 0)]
    costs = [(objective.rough or objective).cost_of(guess | settings) for guess in guesses]
    start = guesses[int(np.argmin(costs))]
    others = [replace(v, start=start[v.key] or v.start) for v in variables if not v.is_order]
    try:
        nested = objective.holding(fixed | settings, others)
        if not others:
            return OrdinaryFit(fixed, nested.residuals(np.empty(0)), True)
        found, *_ = find_minima(nested, lambda *_: None, None, cheap=False)
    except (InputError, SolverError) as error:
        return f"the case cannot be solved with {spell(fixed)}: {error}"
    return OrdinaryFit(best | fixed | nested.values(found.x), found.near.residuals, found.converged)


def judge(objective: Objective, minimum: Minimum, ordinary: OrdinaryFit | str) -> dict[str, Any]:
    """The `anomalous` of fit.json.

    F = (S_1 - S) / (q s^2), for the sums of squares S, q orders and the noise s. Since alpha = 1 is
    a bound, half of all ordinary experiments give F = 0, and the tail of F counts half.
    """
    from scipy.special import fdtrc

    if isinstance(ordinary, str):
        return {"supported": None, "verdict": f"alpha < 1 could not be tested, as {ordinary}"}
    points, near = objective.points, minimum.near
    orders = np.array([variable.is_order for variable in objective.variables])
    count, freedom = int(orders.sum()), len(near.residuals) - near.rank
    misfits = [rms(r * points.deviations) for r in (near.residuals, ordinary.residuals)]
    figures = {"values_at_1": ordinary.values, "rms": misfits[0], "rms_at_1": misfits[1]}
    if not freedom:
        verdict = "alpha < 1 could not be tested, as no points are left over to show the noise."
        return {"supported": None, "verdict": verdict, **figures}
    inflation = variance_inflation(max([0, *points.trends(near.residuals, near.rank).values()]))
    variance = max(_variance(objective, minimum, orders) * inflation, np.finfo(float).tiny)
    statistic = min(max(ordinary.cost - minimum.cost, 0.0) / count / variance, 1e300)
    chance = float(fdtrc(count, freedom, statistic)) / 2 if statistic else 1.0
    visible = points.misfit(ordinary.residuals) >= VISIBLE_MISFIT
    supported = chance < _SIGNIFICANT and visible
    test = f"F({count}, {freedom}) = {statistic:.3g}, p = {chance:.2g}"
    if inflation > 1:
        test += ", allowing for correlated residuals"
    change = f"the rms residual goes from {misfits[0]:.3g} to {misfits[1]:.3g} ({test})"
    if supported:
        verdict = f"The data support alpha < 1 in this model: with alpha = 1, {change}."
    elif chance < _SUGGESTIVE and visible:
        verdict = f"The data hint at alpha < 1, but do not establish it: with alpha = 1, {change}."
    elif chance < _SUGGESTIVE:
        verdict = (
            f"The data do not support alpha < 1: with alpha = 1, {change}, "
            "which the mesh and the steps alone may cause."
        )
    else:
        verdict = f"The data do not support alpha < 1: with alpha = 1, {change}."
    if not (ordinary.converged and minimum.converged):
        verdict += " One of the two fits did not converge, so this is only a guide."
    return {
        "supported": supported,
        "verdict": verdict,
        "f_statistic": statistic,
        "degrees_of_freedom": [count, freedom],
        "p_value": chance,
        **figures,
    }


def _variance(objective: Objective, minimum: Minimum, orders: Mask) -> float:
    """That of a weighted residual, at the points which determine the orders."""
    points, near = objective.points, minimum.near
    seen = minimum.cost / (len(near.residuals) - near.rank)
    if not points.estimated.any():
        return max(seen, 1.0)
    actual = near.uncertainty(points.scatter(near.residuals, near.rank))[0][orders]
    unit = near.uncertainty(np.ones(len(near.residuals)))[0][orders]
    return float(np.max((actual / unit) ** 2)) if np.isfinite(unit).all() else seen
