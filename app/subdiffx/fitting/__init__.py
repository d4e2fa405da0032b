"""Least-squares fits of a case's numbers to measured curves."""

from subdiffx.fitting.api import FitResult, fit

__all__ = ["FitResult", "fit"]
