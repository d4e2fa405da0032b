"""Least-squares fits of a case's numbers to measured curves."""

from subdiffx.fitting.api import FitResult, fit
from subdiffx.fitting.batch import GroupFit, fit_each

__all__ = ["FitResult", "GroupFit", "fit", "fit_each"]
