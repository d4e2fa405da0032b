"""Reaches the solution of a long step through shorter ones in a time of their own."""

from collections.abc import Callable

import numpy as np

from subdiffx.engines.engine import State, StepEquation
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import SolverError

_MOST_SETBACKS = 20
_STIFFER, _SOFTER = 30.0, 3.0
_NEGLIGIBLE = 0.1


def by_continuation(
    solve: Callable[[StepEquation, Floats], State], equation: StepEquation, start: State
) -> State:
    """Add drag * leading M (U - latest U) to the step's equation, and let the drag fall to 0.

    A diffusivity in u can send Newton's method far astray, as its tangent knows nothing of the
    front that a long step moves across many cells. With enough drag the front moves only a little.
    """
    state, drag, setbacks = start, _STIFFER, 0
    while True:
        leading = tuple((1 + drag) * weight for weight in equation.leading)
        rhs = equation.rhs + drag * np.dot(equation.leading, state.mass_terms)
        try:
            state = solve(equation._replace(leading=leading, rhs=rhs), state.u)
        except SolverError:
            if (setbacks := setbacks + 1) > _MOST_SETBACKS:
                raise
            drag = max(drag, _NEGLIGIBLE) * (_STIFFER if state is start else _SOFTER**2)
        else:
            if drag == 0:
                return state
            drag = drag / _SOFTER if drag > _NEGLIGIBLE else 0.0
