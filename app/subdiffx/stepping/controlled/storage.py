"""A collocator's trajectories as the arrays of a checkpoint, and back."""

import numpy as np

from subdiffx.engines.engine import Engine
from subdiffx.runtime.arrays import Floats
from subdiffx.stepping.controlled.collocator import Collocator
from subdiffx.stepping.stepper import Restart

# A reduced basis that had to hold every digit of these would fill up with their rounding.
_NEGLIGIBLE = {"solution": 1e-12, "error": 1e-3}


def save(collocator: Collocator, engine: Engine) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each X is cut in two: its field in nodal values, and its observables."""
    field = collocator.parts.field
    fields, shared = {}, {}
    for role, trajectory, latest in (
        ("solution", collocator.solution, collocator.value),
        ("error", collocator.errors, collocator.error),
    ):
        for name, rows in (("latest", latest[None]), *trajectory.vectors()):
            fields[f"{role}_{name}"] = engine.to_field(rows[:, field])
            shared[f"{role}_{name}"] = rows[:, field.stop :]
        shared |= {f"{role}_{name}": numbers for name, numbers in trajectory.numbers()}
    return fields, shared


def restore(collocator: Collocator, engine: Engine, restart: Restart, t: float) -> None:
    collocator.state = engine.state(t, restart.fields["solution_latest"][0])
    arrays: dict[str, dict[str, Floats]] = {role: {} for role in _NEGLIGIBLE}
    for key, array in restart.shared.items():
        role, _, name = key.partition("_")
        if key in restart.fields:
            array = np.hstack((engine.from_fields(restart.fields[key], _NEGLIGIBLE[role]), array))
        arrays.get(role, {})[name] = array
    collocator.value, collocator.error = (arrays[role]["latest"][0] for role in _NEGLIGIBLE)
    collocator.solution.restore(arrays["solution"])
    collocator.errors.restore(arrays["error"])
