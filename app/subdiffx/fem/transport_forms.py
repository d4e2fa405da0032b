"""The forms of a diffusion or advection whose coefficient changes with t or u."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from subdiffx.algebra.matrix import Matrix
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.compilation import compile_form, compiling
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats


class TransportForms:
    """The integral of a (T grad w) . grad v + a (e . grad w) v, and its derivative in w.

    The coefficient a and its slope da/dw come as values at the assembler's points. The `shape` of
    the term is either the matrix T or the vector e.
    """

    def __init__(self, assembler: Assembler) -> None:
        self._space = space = assembler.space
        self._measure = measure = assembler.measure
        with compiling(space.comm) as cache:
            points = compat.quadrature_space(space.mesh, measure.rule, measure.degree, cache)
        self._places = compat.cell_dofs(points)[: len(space.cell_dofs)]
        self._coefficient, self._slope = fem.Function(points), fem.Function(points)
        self._w = fem.Function(space.function_space)
        self._tensor = fem.Constant(space.mesh, np.eye(space.axes))
        self._direction = fem.Constant(space.mesh, np.ones(space.axes))

    def apply(self, shape: Floats, coefficient: Floats, field: Floats) -> Floats:
        self._set(shape, coefficient, field)
        return self._space.to_owners(fem.assemble_vector(self._action).array)

    def add_derivative(
        self, matrix: Matrix, shape: Floats, coefficient: Floats, slope: Floats, field: Floats
    ) -> None:
        self._set(shape, coefficient, field)
        self._slope.x.array[self._places] = slope
        petsc.assemble_matrix(matrix.mat, self._derivative)
        matrix.mat.assemble()

    def _set(self, shape: Floats, coefficient: Floats, field: Floats) -> None:
        self._tensor.value = shape if shape.ndim == 2 else 0.0
        self._direction.value = shape if shape.ndim == 1 else 0.0
        self._coefficient.x.array[self._places] = coefficient
        self._w.x.array[:] = self._space.with_ghosts(field)[: len(self._w.x.array)]

    def _transport(self, w: Any) -> Any:
        v = ufl.TestFunction(self._space.function_space)
        diffusion = ufl.dot(self._tensor * ufl.grad(w), ufl.grad(v))
        return diffusion + ufl.dot(self._direction, ufl.grad(w)) * v

    def _compile(self, integrand: Any) -> Any:
        return compile_form(self._space.comm, self._measure.integrate(integrand, sampled=True))

    @cached_property
    def _action(self) -> Any:
        return self._compile(self._coefficient * self._transport(self._w))

    @cached_property
    def _derivative(self) -> Any:
        change = ufl.TrialFunction(self._space.function_space)
        through_slope = self._slope * change * self._transport(self._w)
        return self._compile(self._coefficient * self._transport(change) + through_slope)
