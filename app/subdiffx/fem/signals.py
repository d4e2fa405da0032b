"""Splits data that change in time into sums of g(t) s(x)."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from subdiffx.case import Formula
from subdiffx.fem.data import Field, Piece, evaluate, reuse_key
from subdiffx.fem.space import Space
from subdiffx.fem.system import Signal
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError


def split(data: Field, times: Floats) -> tuple[list[tuple[Floats, Field]], Field]:
    """Pairs of a factor's values at `times` and a field that is constant in time; the rest."""
    shapes: dict[Formula, list[Piece]] = {}
    rest = []
    for piece in data:
        terms = piece.formula.separate()
        if terms is None:
            rest.append(piece)
        for factor, shape in terms or []:
            shapes.setdefault(factor, []).append(replace(piece, formula=shape))
    terms_at_times = [
        (np.broadcast_to(evaluate(pieces[0].key, factor, {"t": times}), times.shape), tuple(pieces))
        for factor, pieces in shapes.items()
    ]
    return terms_at_times, tuple(rest)


def _suspect_times(data: Field, times: Floats) -> list[float]:
    """For each factor g(t) that is not finite at some time, the first such time."""
    factors = [factor for piece in data for factor, _ in piece.formula.separate() or []]
    bad = [~np.isfinite(factor.evaluate({"t": times})) for factor in factors]
    return sorted({float(times[mask.argmax()]) for mask in bad if mask.any()})


def make_signal(
    data: Field,
    times: Floats,
    space: Space,
    to_vector: Callable[[Field, float], Floats],
    slot: str | None = None,
) -> Signal:
    """The signal whose value at each time is `to_vector(data, t)`, a function linear in data.

    Under a `slot`, its vectors are reused while the shapes s(x) stay the same.
    """

    def stack(shapes: tuple[Field, ...]) -> Floats:
        return np.reshape([to_vector(shape, 0.0) for shape in shapes], (len(shapes), space.owned))

    try:
        terms, rest = split(data, times)
        shapes = tuple(shape for _, shape in terms)
        build = partial(stack, shapes)
        vectors = space.remember(slot, reuse_key(shapes), build) if slot else build()
    except InputError:
        # A factor may be infinite where the product is not, as in where(t > 0, x / t, 0).
        terms, rest, vectors = [], data, stack(())
        for t in _suspect_times(data, times):
            to_vector(data, t)  # raises now what would otherwise stop the run halfway

    @lru_cache(maxsize=1)
    def remainder(n: int) -> Floats:
        return to_vector(rest, float(times[n]))

    amplitudes = np.reshape([factor for factor, _ in terms], (len(terms), len(times)))
    return Signal(np.ascontiguousarray(amplitudes.T), vectors, (remainder,) if rest else ())
