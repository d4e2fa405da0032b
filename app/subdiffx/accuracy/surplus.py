"""What a degree lower would miss of a function, cell by cell."""

import basix
import numpy as np

from subdiffx.fem.space import shape_derivatives
from subdiffx.runtime import compat
from subdiffx.runtime.arrays import Floats
from subdiffx.solving.simulation import Simulation
from subdiffx.solving.steppers import rates_at


class Surplus:
    """The energy of s = u - I u in each simplex, where I interpolates at a degree lower:

        integral of D |grad s|^2 + sum_k c_k t^-alpha_k s^2.

    D and c_k are read off the diagonals of the system's matrices, so they hold whatever weights
    the model has put there.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._space = space = simulation.problem.assembler.space
        self._case = simulation.case
        element, dim = space.element, space.dimension
        lower = basix.create_element(
            basix.ElementFamily.P,
            element.cell_type,
            space.degree - 1,
            basix.LagrangeVariant.gll_warped,
        )
        nodes = compat.reference_nodes(space.function_space)
        down = shape_derivatives(element, np.asarray(lower.points))[0]
        self._missed = np.eye(len(nodes)) - shape_derivatives(lower, nodes)[0] @ down

        points, weights = compat.quadrature_rule(space.mesh, "default", 2 * space.degree)
        shapes = shape_derivatives(element, points)
        self._products = products = np.einsum("p,api,bpj->abij", weights, shapes, shapes)

        corners = space.mesh.geometry.x[space.cell_nodes[:, : dim + 1], : space.axes]
        frames = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        frames = np.linalg.qr(frames, mode="r") if space.axes > dim else frames
        volumes, inverses = np.abs(np.linalg.det(frames)), np.linalg.inv(frames)
        metrics = volumes[:, None, None] * (inverses @ inverses.swapaxes(1, 2))

        def coefficient(diagonal: Floats, unit_diagonals: Floats) -> Floats:
            """The least in the cell, since its neighbours may be of another material."""
            ratios = np.abs(diagonal) / space.accumulate(space.cell_dofs, unit_diagonals)
            return np.asarray(space.with_ghosts(ratios)[space.cell_dofs].min(axis=1))

        system = simulation.system
        laplacian = np.einsum("cab,abii->ci", metrics, products[1:, 1:])
        self._metrics = coefficient(system.stiffness.diagonal, laplacian)[:, None, None] * metrics
        masses = volumes[:, None] * np.diag(products[0, 0])
        self._capacities = [volumes * coefficient(m.diagonal, masses) for m in system.capacities]

    def energies(self, field: Floats, t: float) -> Floats:
        space = self._space
        values = space.with_ghosts(field)[space.cell_dofs] @ self._missed.T

        def square(a: int, b: int) -> Floats:
            return np.asarray(np.einsum("ci,ci->c", values @ self._products[a, b], values))

        energies = rates_at(self._case, t) @ np.array(self._capacities) * square(0, 0)
        for a, b in np.ndindex(space.dimension, space.dimension):
            energies += self._metrics[:, a, b] * square(a + 1, b + 1)
        return np.asarray(np.abs(energies))
