"""The least-squares problem near one point: what is left to gain, and what the data determine."""

from functools import cached_property

import numpy as np

from subdiffx.runtime.arrays import Floats, Mask

_INVOLVED = 1e-3  # a variable's share of the directions that the data cannot see


class Linearisation:
    """Weighted residuals and their slopes, with the room between the point and its bounds."""

    def __init__(
        self, jacobian: Floats, accuracy: float, residuals: Floats, below: Floats, above: Floats
    ) -> None:
        self.residuals = residuals
        self._given, self._accuracy = jacobian, accuracy
        self._room = (below, above)
        lengths = np.linalg.norm(jacobian, axis=0)
        self.idle: Mask = lengths == 0
        """The variables that have no effect."""
        self._lengths = np.where(self.idle, 1.0, lengths)
        left, singular, right = np.linalg.svd(jacobian / self._lengths, full_matrices=False)
        # Columns that cancel to within their accuracy may as well cancel exactly.
        kept = singular > 5 * accuracy
        self.rank = int(kept.sum())
        self._left, self._singular, self._right = left[:, kept], singular[kept], right[kept]
        self._blind = right[~kept].T @ right[~kept]
        self.confounded: Mask = (np.diag(self._blind) > _INVOLVED) & ~self.idle
        """The variables whose effect others can undo."""

    def with_residuals(self, residuals: Floats, moved: Floats | float = 0.0) -> "Linearisation":
        """With the same slopes, at a point that may have `moved` a little."""
        below, above = (side - moved for side in self._room)
        return Linearisation(self._given, self._accuracy, residuals, below, above)

    @property
    def jacobian(self) -> Floats:
        """Without the directions in which its slope is only error."""
        return np.asarray((self._left * self._singular) @ self._right * self._lengths)

    @cached_property
    def step(self) -> Floats:
        """The Gauss-Newton step within the bounds."""
        from scipy.optimize import lsq_linear

        size = np.linalg.norm(self.residuals) or 1.0
        matrix = np.vstack((self._singular[:, None] * self._right, 1e-3 * self._blind))
        target = np.append(-self._left.T @ self.residuals / size, np.zeros(len(self._blind)))
        scale = self._lengths / size
        room = tuple(side * scale for side in self._room)
        return np.asarray(lsq_linear(matrix, target, room, method="bvls").x / scale)

    @property
    def distance(self) -> float:
        """The length of that step in standard errors, as the residuals' own scatter gives them."""
        scatter = np.linalg.norm(self.residuals) / np.sqrt(len(self.residuals))
        return float(np.linalg.norm(self.jacobian @ self.step) / scatter) if scatter else 0.0

    def uncertainty(self, scatter: Floats) -> tuple[Floats, Floats]:
        """Standard errors and correlations, if the residuals have the deviations `scatter`.

        An error is infinite where the data leave a coordinate open, and its correlation with one
        that they determine is NaN.
        """
        response = (self._right.T / self._singular) @ self._left.T * scatter
        covariance = response @ response.T
        sound = ~(self.idle | self.confounded)
        errors = np.where(sound, np.sqrt(np.diag(covariance)) / self._lengths, np.inf)
        matrix = np.where(np.outer(self.confounded, self.confounded), self._blind, np.nan)
        matrix = np.where(np.outer(sound, sound), covariance, matrix)
        spread = np.sqrt(np.diag(matrix))
        matrix = np.clip(matrix / np.outer(spread, spread), -1, 1)
        np.fill_diagonal(matrix, 1.0)
        return errors, matrix
