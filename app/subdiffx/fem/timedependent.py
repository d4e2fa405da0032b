"""Vectors that depend on time, as sums of g(t) s(x) where the data allow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from subdiffx.case import Formula
from subdiffx.case.compression import compress
from subdiffx.case.expressions.separate import Box
from subdiffx.fem.data import Field, Piece, evaluate, reuse_key
from subdiffx.fem.space import Space
from subdiffx.runtime.arrays import Floats, Indices
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import on_root

_MANY_USES, _MANY_UNKNOWNS = 100, 2000  # either repays the search for a compression
_WITNESSES = 1000


class TimeFactors:
    """Functions g_i(t), for any t. At the rising `times` they are checked and tabulated."""

    def __init__(self, pieces: Sequence[Piece], times: Floats) -> None:
        self.pieces, self.times = tuple(pieces), times
        self._varying = [i for i, piece in enumerate(pieces) if piece.formula.variables]
        known = times if self._varying else times[:1]
        self.table = np.empty((len(known), len(pieces)))
        for column, piece in zip(self.table.T, pieces, strict=True):
            column[:] = evaluate(piece.key, piece.formula, {"t": known})

    def at(self, t: float) -> Floats:
        row = min(int(self.times.searchsorted(t)), len(self.table) - 1) if self._varying else 0
        values: Floats = self.table[row]
        if self._varying and self.times[row] != t:
            values = values.copy()
            for i in self._varying:
                values[i] = evaluate(self.pieces[i].key, self.pieces[i].formula, {"t": t})
        return values

    def peaks(self, end: float) -> Floats:
        """The largest |g_i| in the table, and below it a bound that holds between its times too."""
        peaks = np.tile(np.abs(self.table).max(axis=0), (2, 1))
        for i in self._varying:
            if np.isfinite(most := self.pieces[i].formula.largest({"t": (0.0, end)})):
                peaks[1, i] = most
        return peaks


@dataclass(frozen=True, eq=False)
class TimeDependentVector:
    """sum_i g_i(t) s_i + sum_j r_j(t): `factors`, `shapes` and the `rest`."""

    factors: TimeFactors
    shapes: Floats
    rest: tuple[Callable[[float], Floats], ...] = ()
    """The parts that do not split, and so are assembled for each time."""

    @property
    def vanishes(self) -> bool:
        return not (len(self.shapes) or self.rest)

    @property
    def varies(self) -> bool:
        return bool(self.rest) or any(piece.formula.variables for piece in self.factors.pieces)

    def at(self, t: float) -> Floats:
        vector: Floats = np.dot(self.factors.at(t), self.shapes)
        for part in self.rest:
            vector += part(t)
        return vector

    def __add__(self, other: "TimeDependentVector") -> "TimeDependentVector":
        return TimeDependentVector(
            TimeFactors(self.factors.pieces + other.factors.pieces, self.factors.times),
            np.vstack((self.shapes, other.shapes)),
            self.rest + other.rest,
        )


def split(
    data: Field, times: Floats, space: Space, *, uses: float = 0
) -> tuple[TimeFactors, tuple[Field, ...], Field]:
    """The factors g(t), the field s(x) that goes with each, and the rest.

    Smooth data over cells may be compressed instead, into fewer terms than they have `uses`.
    """
    shapes: dict[Formula, list[Piece]] = {}
    rest = []
    box = _box(space, times)
    for piece in data:
        terms = piece.formula.separate(box)
        if terms is None and uses and (uses >= _MANY_USES or space.unknowns >= _MANY_UNKNOWNS):
            points = _some_points(space, piece.cells)
            # Ranks that round differently must still take the same times.
            terms = on_root(space.comm, partial(compress, piece.formula, box, times, points))
            terms = terms if terms and len(terms) < uses else None
        if terms is None:
            rest.append(piece)
        for factor, shape in terms or []:
            shapes.setdefault(factor, []).append(replace(piece, formula=shape))
    factors = [Piece(pieces[0].key, factor) for factor, pieces in shapes.items()]
    return TimeFactors(factors, times), tuple(map(tuple, shapes.values())), tuple(rest)


def _box(space: Space, times: Floats) -> Box:
    return space.box | {"t": (0.0, float(times[-1]))}


def _some_points(space: Space, cells: Indices | None) -> Floats:
    """Random points within some of these cells, from all ranks."""
    nodes = space.cell_nodes if cells is None else space.cell_nodes[cells]
    count = space.comm.allreduce(len(nodes))
    random = np.random.default_rng(space.comm.rank)
    chosen = nodes[random.integers(len(nodes) or 1, size=-(-_WITNESSES * len(nodes) // count))]
    shares = random.dirichlet(np.ones(chosen.shape[1]), len(chosen))
    points = np.einsum("cn,cna->ca", shares, space.mesh.geometry.x[chosen])
    return np.vstack(space.comm.allgather(points))


def time_dependent_vector(
    data: Field,
    times: Floats,
    space: Space,
    to_vector: Callable[[Field, float], Floats],
    slot: str | None = None,
    *,
    uses: float = 0,
) -> TimeDependentVector:
    """`to_vector(data, t)`, which is linear in data, as a function of t, checked at `times`.

    Under a `slot`, its vectors are reused while the shapes s(x) stay the same.
    """

    def stack(shapes: tuple[Field, ...]) -> Floats:
        return np.reshape([to_vector(shape, 0.0) for shape in shapes], (len(shapes), space.owned))

    try:
        factors, shapes, rest = split(data, times, space, uses=uses)
        build = partial(stack, shapes)
        vectors = space.remember(slot, reuse_key(shapes), build) if slot else build()
    except InputError:
        # A factor may be infinite where the product is not, as in where(t > 0, x / t, 0).
        factors, rest, vectors = TimeFactors((), times), data, stack(())
        for t in _suspect_times(data, times, _box(space, times)):
            to_vector(data, t)  # raises now what would otherwise stop the run halfway
    remainder = lru_cache(maxsize=2)(partial(to_vector, rest))
    return TimeDependentVector(factors, vectors, (remainder,) if rest else ())


def _suspect_times(data: Field, times: Floats, box: Box) -> list[float]:
    """For each factor g(t) that is not finite at some time, the first such time."""
    factors = [factor for piece in data for factor, _ in piece.formula.separate(box) or []]
    bad = [~np.isfinite(factor.evaluate({"t": times})) for factor in factors]
    return sorted({float(times[mask.argmax()]) for mask in bad if mask.any()})
