"""The measured points of all curves as one vector, and the noise that weights them."""

import math
from collections.abc import Mapping

import numpy as np

from subdiffx.case import Case
from subdiffx.fitting.measurements import Curve, Measurements
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError

_RESOLVED_STEPS = 5
_ADVISED_STEPS = 10
_ASSUMED_NOISE = 0.01  # of a curve's size, until its residuals tell better
_ENOUGH_FOR_NOISE = 8  # points; a shorter curve borrows the relative noise of the others
_SMALLEST_NOISE = 1e-12
_CONSTANT_SHARES = np.geomspace(1, 1e-3, 16)[:, None]  # of the variance
_EVIDENCE = 2.7  # twice the log-likelihood ratio that constant noise exceeds one time in twenty


class Points:
    def __init__(self, curves: Mapping[str, Curve]) -> None:
        self.curves = curves
        self.values = np.concatenate([curve.values for curve in curves.values()])
        self.parts: dict[str, slice] = {}
        self.sizes = np.empty(len(self.values))
        """For each point, the root mean square of its curve."""
        self.deviations = np.empty(len(self.values))
        self.estimated = np.zeros(len(self.values), dtype=bool)
        """Where the data give no standard deviation."""
        end = 0
        for name, curve in curves.items():
            part = self.parts[name] = slice(end, end := end + len(curve.values))
            self.sizes[part] = size = rms(curve.values) or rms(self.values) or 1.0
            self.estimated[part] = curve.deviations is None
            self.deviations[part] = (
                _ASSUMED_NOISE * size if curve.deviations is None else curve.deviations
            )

    def sample(self, series: Mapping[str, Floats]) -> Floats:
        """The model at the measured times. A straight line between steps is of second order."""
        for name in self.curves:
            if not np.isfinite(series[name]).all():
                raise SolverError(f"{name} is not finite")
        return np.concatenate(
            [
                np.interp(curve.times, series["t"], series[name])
                for name, curve in self.curves.items()
            ]
        )

    def residuals(self, model: Floats) -> Floats:
        return (model - self.values) / self.deviations

    def estimate_noise(self, model: Floats, fitted: int) -> None:
        """Give each curve that has no deviations those of its residuals about `model`."""
        freedom = 1 - fitted / len(model)
        if freedom <= 0 or not self.estimated.any():
            return
        relative = (model - self.values) / self.sizes / math.sqrt(freedom)
        for name, part in self.parts.items():
            if self.curves[name].deviations is None:
                enough = len(relative[part]) >= _ENOUGH_FOR_NOISE + fitted
                pooled = self.estimated if self.estimated.sum() > fitted else slice(None)
                noise = rms(relative[part if enough else pooled])
                self.deviations[part] = max(noise, _SMALLEST_NOISE) * self.sizes[part]

    def scatter(self, residuals: Floats) -> Floats:
        """The deviations of the weighted residuals: 1, unless the noise grows with the signal.

        Noise often does, unstated. Taken as constant, it would give errors that are too small.
        """
        scatter = np.ones(len(residuals))
        model = self.values + residuals * self.deviations
        for name, part in self.parts.items():
            size, noise = rms(model[part]), rms(residuals[part])
            if self.curves[name].deviations is not None or not (size and noise):
                continue
            variances = _CONSTANT_SHARES + (1 - _CONSTANT_SHARES) * (model[part] / size) ** 2
            levels = np.mean((residuals[part] / noise) ** 2 / variances, axis=1, keepdims=True)
            evidence = -np.log(levels * variances).sum(axis=1)
            if evidence.max() > _EVIDENCE:
                scatter[part] = np.sqrt((levels * variances)[evidence.argmax()])
        return scatter


def rms(values: Floats) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


def check_points(data: Measurements, case: Case, unknowns: int) -> list[str]:
    """Refuse data that the case cannot be fitted to, and list the doubts about the rest."""
    times = np.concatenate([curve.times for curve in data.curves.values()])
    end, steps = case.time.end, case.time.steps
    if times.max() > end * (1 + 1e-9):
        raise InputError(
            f"the data go on to t = {times.max():.12g}, past time.end = {end:.12g}; "
            f"use --set time.end={times.max():.12g}, or check that both are in the same unit"
        )
    distinct = sum(len(np.unique(curve.times)) for curve in data.curves.values())
    if distinct < unknowns:
        raise InputError(
            f"cannot fit {unknowns} numbers to data at only {distinct} "
            f"{'times' if distinct > 1 else 'time'}; vary fewer keys"
        )
    early = times[(times > 0) & (times < _RESOLVED_STEPS * end / steps * (1 - 1e-9))]
    if not len(early):
        return []
    advice = f"use --set time.steps={math.ceil(round(_ADVISED_STEPS * end / early.min(), 6))}"
    if times.max() < end / 2:
        advice = f"end the run with the data, by --set time.end={times.max():.12g}"
    return [
        f"The time step {end / steps:.3g} does not resolve the earliest data: {len(early)} of "
        f"{len(times)} points, from t = {early.min():.3g}, lie within the first {_RESOLVED_STEPS} "
        f"steps. That can bias the fit; drop them, or {advice}."
    ]
