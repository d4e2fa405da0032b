"""Least-squares fits of a case's numbers to measured curves."""

from subdiffx.analysis.fitting.api import FitResult, fit

__all__ = ["FitResult", "fit"]
