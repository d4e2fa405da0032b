import math

import numpy as np
import pytest

from subdiffx.schemes.collocation import Collocation
from subdiffx.schemes.kernel import Kernel
from subdiffx.stepping.controlled.trajectory import Piece, Trajectory


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.95])
def test_the_derivative_of_t_is_exact_however_the_steps_jump(alpha):
    kernel, t = Kernel(alpha), 0.0
    trajectory = Trajectory([kernel], 1)
    for tau in (1e-9, 1.0, 1e-7, 1e-3, 50.0, 1e-6, 1e-6):
        step, t = Collocation(1, tau, [0.0], 1.0), t + tau
        local = step.derivative(kernel.of_powers(tau))[None, :1] @ step.update[:1]
        derivative = local[0, 0] * tau + trajectory.derivatives(t, step, local)[0, 0]
        assert derivative == pytest.approx(t ** (1 - alpha) / math.gamma(2 - alpha), rel=1e-8)
        differences = trajectory.updated(step, np.array([tau]))
        trajectory.commit(differences, Piece(tau, step.shapes[:1], differences[:1]))
