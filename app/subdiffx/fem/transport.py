"""A diffusivity in t or u, and a velocity in t, as implicit terms."""

from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.fem.admissible import DataRange, Faults, spell_place, worst
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.boundary import add_products
from subdiffx.fem.data import ANYTHING, AXES, Field
from subdiffx.fem.facets import FacetQuadrature
from subdiffx.fem.flow import Barrier, normal_speed
from subdiffx.fem.materials import Materials
from subdiffx.fem.partition import Partition
from subdiffx.fem.transport_forms import TransportForms
from subdiffx.runtime.arrays import Floats, Mask
from subdiffx.runtime.parallel import anywhere

_NEGLIGIBLE = 1e-6
_ROUNDING = 1e-12  # of the eigenvalues of a matrix


class ChangingDiffusion:
    """div(K (D - baseline) grad w). The constant matrix has the `baseline`.

    Linear solvers size themselves by that matrix, so it should not be far too small. Where it is
    far too large its rounding hides the true term, which is worse. So the baseline is the least
    diffusivity that the data lead one to expect.
    """

    name = "the diffusivity"
    can_grow = False

    def __init__(
        self,
        assembler: Assembler,
        materials: Materials,
        partition: Partition,
        data: DataRange,
        times: Sequence[float],
        crossing: float,
    ) -> None:
        """With the diffusivity `crossing`, u would just cross the domain in the run's time."""
        self._assembler, self._data = assembler, data
        space = assembler.space
        self._forms = space.remember("transport forms", None, lambda: TransportForms(assembler))
        self._faults = Faults(space.comm)
        self._partition = partition.on()
        self._fields, self._tensors = zip(*materials.diffusion_terms(space.axes), strict=True)
        self._slopes = [
            tuple(replace(piece, formula=piece.formula.derivative("u")) for piece in field)
            for field in self._fields
        ]
        self.pieces = materials.isotropic + (materials.entries[0][0] if materials.entries else ())
        """One for each key that changes."""
        self._owners = np.full(len(space.cell_dofs), -1)
        for index, piece in enumerate(self.pieces):
            self._owners[slice(None) if piece.cells is None else piece.cells] = index
        self._nonlinear = self.moves_fronts = materials.depends_on("u")
        self.baseline = self._baseline(times, crossing)

    def force(self, t: float, u: Floats) -> Floats:
        values, unusable = self._values(t, u)
        if unusable is None:
            return np.full(len(u), np.nan)
        terms = zip(self._tensors, self._less_baseline(values, unusable), strict=True)
        return -np.sum([self._forms.apply(tensor, each, u) for tensor, each in terms], axis=0)

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        w = self._assembler.at_points(u)
        values, slopes = self._sample(self._fields, t, w), self._sample(self._slopes, t, w)
        unusable = ~(self._least(values) >= 0)
        # A slope may be infinite, as that of sqrt(u) at 0; the line search makes up for it.
        slopes = self._partition**2 * np.where(unusable | ~np.isfinite(slopes), 0.0, slopes)
        values = self._less_baseline(values, unusable)
        for tensor, value, slope in zip(self._tensors, values, slopes, strict=True):
            self._forms.add_derivative(matrix, tensor, -factor * value, -factor * slope, u)

    def fault(self, t: float, u: Floats) -> str | None:
        self._values(t, u)
        return self._faults.at(t) or self._jump(t, u)

    def _jump(self, t: float, u: Floats) -> str | None:
        """Across a jump in u, the quadrature points leave a step with no solution."""
        space = self._assembler.space
        nodal = self._partition * space.with_ghosts(u)[space.cell_dofs]
        middles = space.mesh.geometry.x[space.cell_nodes].mean(axis=1)
        for piece in (piece for field in self._fields for piece in field):
            cells = slice(None) if piece.cells is None else piece.cells
            boxes = {name: (x, x) for name, x in zip(AXES, middles[cells].T, strict=True)}
            boxes["u"] = nodal[cells].min(axis=1), nodal[cells].max(axis=1)
            found = piece.formula.bounds({**boxes, "t": (t, t)})
            jumps = found and "u" in piece.formula.variables and not found.continuous.all()
            if anywhere(space.comm, bool(jumps)):
                return (
                    f"{piece.key} jumps as u changes, which Newton's method cannot follow. "
                    "Spread the jump over a range of u, as with tanh"
                )
        return None

    def _sample(self, fields: Sequence[Field], t: float, w: Floats) -> Floats:
        u = self._partition * w
        sample = self._assembler.sample
        return np.array([sample(f, t=t, u=u, demand=ANYTHING, positive=True) for f in fields])

    def _least(self, values: Floats) -> Floats:
        """The diffusivity in the direction in which it is least."""
        if len(values) == 1:
            return np.asarray(values[0])
        finite = np.isfinite(values).all(axis=0)
        tensors = np.einsum("kcq,kij->cqij", np.where(finite, values, 0), np.array(self._tensors))
        roots = np.linalg.eigvalsh((tensors + tensors.swapaxes(2, 3)) / 2)
        return np.where(finite, roots[..., 0] + _ROUNDING * roots[..., -1], np.nan)

    def _values(self, t: float, u: Floats) -> tuple[Floats, Mask | None]:
        """Each term's values, and where they count as zero; None for that if there is a fault."""
        w = self._assembler.at_points(u)
        values = self._sample(self._fields, t, w)
        least = self._least(values)
        unusable, wrong = self._data.judge(
            u, w, least, lambda w: self._least(self._sample(self._fields, t, w))
        )
        cause = None
        if wrong.any():
            space, shapes = self._assembler.space, self._assembler.shapes
            cell, point = at = worst(wrong, least)
            x = shapes[point] @ space.mesh.geometry.x[space.cell_nodes[cell], : space.axes]
            cause = (
                f"{self.pieces[self._owners[cell]].key} must be finite and not negative, but is "
                f"{least[at]:.6g} {spell_place(x.tolist(), t, (self._partition * w)[at])}"
            )
        return values, None if self._faults.found(t, cause, trial=self._nonlinear) else unusable

    def _less_baseline(self, values: Floats, unusable: Mask) -> Floats:
        values = np.where(unusable, 0.0, values)
        values[0, self._owners >= 0] -= self.baseline
        return self._partition * values

    def _baseline(self, times: Sequence[float], crossing: float) -> float:
        # A diffusivity in u may yet fall far below what the data show.
        least = crossing if self._nonlinear else np.inf
        ones = np.ones((len(self._owners), len(self._assembler.shapes)))
        for t in times:
            for w in {self._data.low, self._data.high} if self._nonlinear else {0.0}:
                values = self._least(self._sample(self._fields, t, w * ones))[self._owners >= 0]
                least = np.fmin.reduce(values, axis=None, initial=least)
        least = self._assembler.space.comm.allreduce(least, op=MPI.MIN)
        return float(least if 0 < least < np.inf else _NEGLIGIBLE * crossing)


class ChangingFlow:
    """-velocity . grad w, and what that flow leaves at the `barriers`. The velocity includes K."""

    name = "the velocity"
    can_grow = moves_fronts = False

    def __init__(
        self, assembler: Assembler, velocity: Sequence[Field], barriers: Sequence[Barrier]
    ) -> None:
        self._assembler, self._velocity, self._barriers = assembler, velocity, barriers
        space = assembler.space
        self._forms = space.remember("transport forms", None, lambda: TransportForms(assembler))
        self._axes = np.eye(space.axes)

    def force(self, t: float, u: Floats) -> Floats:
        force = np.zeros(len(u))
        for axis, data in zip(self._axes, self._velocity, strict=True):
            force -= self._forms.apply(axis, self._assembler.sample(data, t=t), u)
        for barrier in self._barriers:
            force += barrier.receiver.load(self.carried(barrier.points, t, u))
        return force

    def add_derivative(self, matrix: Matrix, factor: float, t: float, u: Floats) -> None:
        for axis, data in zip(self._axes, self._velocity, strict=True):
            speeds = -factor * self._assembler.sample(data, t=t)
            self._forms.add_derivative(matrix, axis, speeds, 0 * speeds, u)
        for barrier in self._barriers:
            speeds = factor * normal_speed(barrier.points, self._velocity, t)
            add_products(matrix, speeds, barrier.receiver, barrier.points)

    def fault(self, t: float, u: Floats) -> str | None:
        return None

    def carried(self, points: FacetQuadrature, t: float, u: Floats) -> Floats:
        """What the flow takes out through each unit of area."""
        return normal_speed(points, self._velocity, t) * points.at_points(u)
