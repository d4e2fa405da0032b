"""The few forms that DOLFINx assembles.

Data reach them as values at quadrature points, so no form depends on a case's formulas or
numbers. Cells in which the data jump or peak are integrated by `subcells`.
"""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from subdiffx.algebra.matrix import Matrix
from subdiffx.fem.compilation import compile_form, compiling
from subdiffx.fem.data import FINITE, Demand, Field, product, sample, uniform_value
from subdiffx.fem.measure import Measure
from subdiffx.fem.space import Space, shape_values
from subdiffx.fem.subcells.entries import add_entries
from subdiffx.fem.subcells.patches import Monomials, Patches
from subdiffx.fem.subcells.rule import SubcellRule
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.parallel import together, total


class Assembler:
    """Integrals over the cells of one space, of densities given at the quadrature points."""

    def __init__(self, space: Space) -> None:
        self.space = space
        mesh = space.mesh
        self.measure = Measure(space)
        self.shapes = shape_values(space.geometry_element, self.measure.points)
        self._basis = shape_values(space.element, self.measure.points)
        self._tensor = fem.Constant(mesh, np.eye(space.axes))
        self._direction = fem.Constant(mesh, np.ones(space.axes))
        self._forms: dict[str, Any] = {}

    @cached_property
    def mass(self) -> Matrix:
        mat = petsc.assemble_matrix(self._form("uniform mass"))
        mat.assemble()
        return Matrix(mat, symmetric=True)

    def zero_matrix(self, *, symmetric: bool = True) -> Matrix:
        return Matrix(self.mass.mat.duplicate(), symmetric=symmetric)

    def at_points(self, u: Floats) -> Floats:
        """A finite element function's values at the quadrature points."""
        return np.asarray(self.space.with_ghosts(u)[self.space.cell_dofs] @ self._basis.T)

    @cached_property
    def subcells(self) -> SubcellRule:
        space, measure = self.space, self.measure
        element = space.geometry_element
        cube = space.mesh.topology.cell_type.name in ("quadrilateral", "hexahedron")
        basis = Monomials(space.dimension, element.degree, cube)
        x = space.mesh.geometry.x
        patches = Patches(basis, np.asarray(element.points), x, space.cell_nodes, measure.weight)
        points, weights = compat.quadrature_rule(space.mesh, measure.rule, measure.degree)
        return SubcellRule(space.comm, patches, points, weights, measure.degree)

    def sample(
        self,
        data: Field,
        *,
        t: float = 0.0,
        u: Floats | None = None,
        demand: Demand = FINITE,
        positive: bool = False,
    ) -> Floats:
        """A density for `load` and `integral`: the values at the quadrature points.

        In a cell that the data cut, they are values with the true moments instead. So take a
        product of data by `sample_product`. Positive data give
        `positive` values only on request, which costs the higher moments.
        """
        values = sample(self.space, data, self.shapes, t=t, u=u, demand=demand)
        cut = self.subcells.correct(values, data, t, demand, u)
        if positive:
            self.subcells.keep_positive(values, cut)
        return values

    def sample_product(self, first: Field, second: Field, known: Floats | None = None) -> Floats:
        """The density of a product of data, which may both jump in one cell.

        `known` is that of the `second`, if it is at hand.
        """
        values = self.sample(first) * (self.sample(second) if known is None else known)
        if uniform_value(first) is None and uniform_value(second) is None:
            self.subcells.correct(values, product(first, second), 0.0)
        return values

    def load(self, density: Floats, axis: int | None = None) -> Floats:
        """Integrate against each test function, or against its derivative along `axis`."""
        self._set_density(density)
        if axis is not None:
            self._direction.value = np.eye(self.space.axes)[axis]
        vector = fem.assemble_vector(self._form("load" if axis is None else "gradient load"))
        return self.space.to_owners(vector.array)

    def integral(self, density: Floats) -> float:
        self._set_density(density)
        return float(total(self.space.comm, fem.assemble_scalar(self._form("integral"))))

    def add_mass(self, matrix: Matrix, density: Floats | Field) -> None:
        """Above degree 1, only a density that is given as data is exact in the cells it cuts."""
        if isinstance(density, tuple):
            density = self._add_cut_cells(matrix, density, None)
        self._set_density(density)
        self._add(matrix, "mass")

    def add_diffusion(self, matrix: Matrix, data: Field, tensor: Floats) -> None:
        """Add the diffusion matrix of `data` times a constant `tensor`."""
        value = uniform_value(data)
        if value is None:
            self._set_density(self._add_cut_cells(matrix, data, tensor))
            self._tensor.value = tensor
            self._add(matrix, "diffusion")
        elif value != 0:
            self._tensor.value = value * tensor
            self._add(matrix, "uniform diffusion")

    def add_advection(self, matrix: Matrix, speed: Field, axis: int) -> None:
        self._set_density(self.sample(speed))
        self._direction.value = np.eye(self.space.axes)[axis]
        self._add(matrix, "advection")

    def _add_cut_cells(self, matrix: Matrix, data: Field, tensor: Floats | None) -> Floats:
        """Add the entries of the cells that the data cut, and return the density of the others."""
        values = sample(self.space, data, self.shapes)
        rule = self.subcells
        subdivisions = rule.subdivisions(data, 0.0)
        with together(self.space.comm):
            for piece, subdivision in subdivisions:
                if tensor is not None:
                    # A little of a good conductor would short-circuit a cell of a poor one.
                    subdivision = subdivision.without_slivers()
                values[subdivision.cut] = 0
                samples = rule.samples(piece, subdivision, 0.0, FINITE, None)
                add_entries(matrix, self.space, rule.patches, samples, tensor)
        return values

    def _add(self, matrix: Matrix, name: str) -> None:
        petsc.assemble_matrix(matrix.mat, self._form(name))
        matrix.mat.assemble()

    @cached_property
    def _density(self) -> fem.Function:
        mesh = self.space.mesh
        with compiling(self.space.comm) as cache:
            space = compat.quadrature_space(mesh, self.measure.rule, self.measure.degree, cache)
        return fem.Function(space)

    @cached_property
    def _density_places(self) -> Any:
        places = compat.cell_dofs(self._density.function_space)[: len(self.space.cell_dofs)].ravel()
        in_order = np.array_equal(places, np.arange(len(places), dtype=places.dtype))
        return slice(len(places)) if in_order else places

    def _set_density(self, values: Floats) -> None:
        self._density.x.array[self._density_places] = values.ravel()

    def _form(self, name: str) -> Any:
        if name not in self._forms:
            self._forms[name] = compile_form(self.space.comm, self._integral(name))
        return self._forms[name]

    def _integral(self, name: str) -> Any:
        u = ufl.TrialFunction(self.space.function_space)
        v = ufl.TestFunction(self.space.function_space)
        diffusion = ufl.dot(self._tensor * ufl.grad(u), ufl.grad(v))
        if name == "uniform mass":
            return self.measure.integrate(u * v, sampled=False)
        if name == "uniform diffusion":
            return self.measure.integrate(diffusion, sampled=False)
        integrands = {
            "mass": u * v,
            "diffusion": diffusion,
            "advection": ufl.dot(self._direction, ufl.grad(u)) * v,
            "load": v,
            "gradient load": ufl.dot(self._direction, ufl.grad(v)),
            "integral": 1,
        }
        return self.measure.integrate(self._density * integrands[name], sampled=True)
