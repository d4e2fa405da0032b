"""[fit]: the measurements, and the keys to vary."""

from subdiffx.case.sections.base import Section


class Fit(Section):
    """[fit]"""
