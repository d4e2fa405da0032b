"""Data that do more between equal steps than their values at the steps tell."""

from collections.abc import Iterator, Mapping

import numpy as np

from subdiffx.case import Formula
from subdiffx.case.events import Events
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.solving.events import Box

_STEPS_ACROSS = 2  # that a feature needs at half its height
_MISSED = 0.1  # of the datum's size so far
_LEVELS = ("value", "ambient")  # these drive by their changes, however large their offset
_LEAST_CHANGE = 0.01  # of such a level
_AROUND = np.linspace(-2, 2, 33)  # widths from a feature's middle
_MOST_FEATURES = 2000


def unseen_data(
    formulas: Mapping[str, Formula], events: Events, steps: Floats, box: Box
) -> Iterator[str]:
    """For each datum that the times of the `steps` misrepresent, what it does and when."""
    tau = steps[1]
    edges = np.array([(switch.before, switch.after) for switch in events.switches]).reshape(-1, 2)
    crowded = np.histogram(events.knots, steps)[0] > 0
    for key, formula in formulas.items():
        if "t" not in formula.variables:
            continue
        narrow = [f[1:] for f in events.features if f.key == key and f.width < _STEPS_ACROSS * tau]
        middles, widths = np.reshape(narrow[:_MOST_FEATURES], (-1, 2)).T
        near = (middles[:, None] + widths[:, None] * _AROUND).ravel()
        suspect = crowded | (np.histogram(near, steps)[0] > 0)
        if not suspect.any():
            continue
        times = np.unique(np.r_[steps, near, edges.ravel(), events.knots].clip(0, steps[-1]))
        bounds = formula.bounds(box | {"u": (0.0, 1.0), "t": (times, times)})
        if bounds is None:
            continue
        level = key.rpartition(".")[2] in _LEVELS
        missed = _missed(bounds.low, times, steps, level) | _missed(
            bounds.high, times, steps, level
        )
        if (found := np.flatnonzero(missed & suspect)).size:
            t = steps[found[0]] + tau / 2
            nearest = np.abs(middles - t).argmin() if narrow else None
            if nearest is not None and abs(middles[nearest] - t) < tau + 2 * widths[nearest]:
                yield (
                    f"{key} has a pulse or swing at t = {middles[nearest]:.4g} that lasts only "
                    f"{widths[nearest]:.2g}"
                )
            else:
                yield f"{key} has a table that changes between the steps, first near t = {t:.4g}"


def close_switches(switches: tuple[float, ...], steps: Floats) -> Iterator[str]:
    """Of a Python function, nothing but the switches that the case names is known."""
    times = np.array([0.0, *(t for t in sorted(switches) if 0 < t < steps[-1])])
    for index in np.flatnonzero(np.diff(times) < _STEPS_ACROSS * steps[1])[:1]:
        start, end = times[index : index + 2]
        yield f"time.switches marks a stretch from t = {start:g} that lasts only {end - start:.2g}"


def _missed(values: Floats, times: Floats, steps: Floats, level: bool) -> Mask:
    """The steps over which the mean of the values is far from that of their two ends."""
    values = np.broadcast_to(values, times.shape)
    if not np.isfinite(values).all():
        values = np.where(np.isfinite(values), values, 0.0)
    places = times.searchsorted(steps)
    areas = np.diff(times) * (values[1:] + values[:-1]) / 2
    true = np.add.reduceat(areas, places[:-1]) / np.diff(steps)
    seen = (values[places[1:]] + values[places[:-1]]) / 2
    highest = np.maximum.accumulate(np.maximum(true, values[places[1:]]))
    lowest = np.minimum.accumulate(np.minimum(true, values[places[1:]]))
    size = np.maximum(highest, -lowest)
    size = np.maximum(highest - lowest, _LEAST_CHANGE * size) if level else size
    return np.asarray(np.abs(true - seen) > _MISSED * np.maximum(size, _MISSED * size[-1]))
