"""The measured points of all curves as one vector, with weights that the search never changes."""

import math
from collections.abc import Mapping

import numpy as np

from subdiffx.fitting.measurements import Curve
from subdiffx.fitting.noise import noise_shape, rms, roughness, serial_correlation
from subdiffx.runtime.arrays import Floats

VISIBLE_MISFIT = 1e-3
"""Of a curve's size. Less may well be the error of mesh and steps."""

_ASSUMED_NOISE = 0.01  # of a curve's size
_ENOUGH_FOR_NOISE = 12  # points
_UNLIKELY = 0.005
_KINDS = {
    "values of u": ("u", "probe", "mean", "bath", "min", "max"),
    "amounts": ("mass", "released"),
    "fluxes": ("flux",),
}


def kind_of(column: str) -> str:
    """Columns of one kind have the same unit."""
    word = column.partition("_")[0]
    return next((kind for kind, words in _KINDS.items() if word in words), column)


class Points:
    def __init__(self, curves: Mapping[str, Curve]) -> None:
        self.curves = curves
        self.values = np.concatenate([curve.values for curve in curves.values()])
        self.parts: dict[str, slice] = {}
        self.sizes = np.empty(len(self.values))
        """For each point, the root mean square of its curve."""
        self.deviations = np.empty(len(self.values))
        """What each residual is divided by."""
        self.estimated = np.zeros(len(self.values), dtype=bool)
        """Where the data give no standard deviation."""
        end = 0
        for name, curve in curves.items():
            part = self.parts[name] = slice(end, end := end + len(curve.values))
            self.sizes[part] = rms(curve.values) or rms(self.values) or 1.0
            self.estimated[part] = curve.deviations is None
        scales = self._scales()
        for name, curve in curves.items():
            given = curve.deviations
            self.deviations[self.parts[name]] = (
                scales[kind_of(curve.column)] if given is None else given
            )
        self.scales = scales if len(scales) > 1 or not self.estimated.all() else {}
        """By kind, where curves without standard deviations have to be weighed against others."""

    def _scales(self) -> dict[str, float]:
        """The noise that each kind shows by itself, or for few points a share of its size."""
        kinds: dict[str, list[str]] = {}
        for name, curve in self.curves.items():
            if curve.deviations is None:
                kinds.setdefault(kind_of(curve.column), []).append(name)
        sizes, noises = {}, {}
        for kind, names in kinds.items():
            sizes[kind] = rms(np.concatenate([self.sizes[self.parts[name]] for name in names]))
            long = [name for name in names if len(self.curves[name].values) >= _ENOUGH_FOR_NOISE]
            if long:
                each = [roughness(self.in_order(name, self.values)) for name in long]
                noises[kind] = max(rms(np.array(each)), VISIBLE_MISFIT * sizes[kind])
        shares = [noise / sizes[kind] for kind, noise in noises.items()] + [
            rms(curve.deviations / self.sizes[self.parts[name]])
            for name, curve in self.curves.items()
            if curve.deviations is not None
        ]
        share = float(np.median(shares)) if shares else _ASSUMED_NOISE
        return {kind: noises.get(kind, share * size) for kind, size in sizes.items()}

    def in_order(self, name: str, vector: Floats) -> Floats:
        """A curve's part of `vector`, by time and then by position."""
        curve = self.curves[name]
        places = [] if curve.positions is None else list(curve.positions.T[::-1])
        return vector[self.parts[name]][np.lexsort([*places, curve.times])]

    def residuals(self, model: Floats) -> Floats:
        return (model - self.values) / self.deviations

    def misfit(self, residuals: Floats) -> float:
        """Their size, as a share of the data's."""
        return rms(residuals) / rms(self.sizes / self.deviations)

    def levels(self, residuals: Floats, fitted: int) -> Floats:
        """The noise over `deviations`: 1 where it is stated, and else as the residuals show it.

        Curves share one level, unless theirs is clearly another.
        """
        from scipy.special import chdtr

        levels = np.ones(len(residuals))
        freedom = 1 - fitted / len(residuals)
        if freedom <= 0 or not self.estimated.any():
            return levels
        pool = self.estimated if self.estimated.sum() > fitted else slice(None)
        shared = levels[self.estimated] = rms(residuals[pool]) / math.sqrt(freedom)
        for name, part in self.parts.items():
            count, own = len(levels[part]), rms(residuals[part]) / math.sqrt(freedom)
            if self.curves[name].deviations is None and count >= _ENOUGH_FOR_NOISE and shared:
                chance = chdtr(count, count * (own / shared) ** 2)
                if not _UNLIKELY < chance < 1 - _UNLIKELY:
                    return self._own_levels(residuals / math.sqrt(freedom), levels)
        return levels

    def _own_levels(self, residuals: Floats, shared: Floats) -> Floats:
        levels = shared.copy()
        for name, part in self.parts.items():
            if self.curves[name].deviations is None and len(levels[part]) >= _ENOUGH_FOR_NOISE:
                levels[part] = rms(residuals[part])
        return levels

    def scatter(self, residuals: Floats, fitted: int) -> Floats:
        """The standard deviation of each weighted residual."""
        scatter = self.levels(residuals, fitted)
        model = self.values + residuals * self.deviations
        for name, part in self.parts.items():
            if self.curves[name].deviations is None:
                scatter[part] *= noise_shape(residuals[part], model[part])
        return scatter

    def trends(self, residuals: Floats, fitted: int) -> dict[str, float]:
        """The correlation of neighbouring residuals, for the curves where chance cannot give it."""
        scatter = self.scatter(residuals, fitted)
        standard = residuals / np.where(scatter > 0, scatter, 1.0)
        found = {}
        for name, part in self.parts.items():
            correlation = serial_correlation(self.in_order(name, standard))
            visible = rms((residuals * self.deviations / self.sizes)[part]) >= VISIBLE_MISFIT
            if visible and correlation > max(0.3, 2.5 / math.sqrt(len(standard[part]))):
                found[name] = correlation
        return found
