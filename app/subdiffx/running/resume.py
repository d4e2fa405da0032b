"""What a checkpoint holds, and which runs may go on from it."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from subdiffx.arrays import Floats
from subdiffx.errors import InputError
from subdiffx.meshing import fingerprint
from subdiffx.results.checkpoint import Checkpoints
from subdiffx.simulation import Simulation
from subdiffx.stepping.history import Past
from subdiffx.stepping.integrator import Memory

_MAY_CHANGE = (
    "domain.file",  # the mesh itself is compared
    "time.end",
    "time.steps",
    "solver.engine",
    "solver.tolerance",
    "solver.petsc",
    "solver.memory_gb",
    "output.directory",
    "output.snapshots",
    "output.times",
    "output.plots",
    "output.checkpoint_steps",
)


class Saver:
    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._simulation = simulation
        self._folder = folder
        self._checkpoints = Checkpoints(folder, simulation.comm)

    @cached_property
    def _meta(self) -> dict[str, Any]:
        simulation = self._simulation
        return {"case": simulation.case.to_dict(), "mesh": fingerprint(simulation.domain)}

    def save(self) -> None:
        memory = self._simulation.integrator.memory()
        fields, shared = {"u": memory.field[None]}, {}
        for index, past in enumerate(memory.pasts):
            fields[f"history{index}"], shared[f"ratios{index}"] = past.rows, past.ratios
        if memory.outflow:
            shared["outflow"], pasts = memory.outflow
            for index, past in enumerate(pasts):
                shared[f"outflow_history{index}"] = past.rows
                shared[f"outflow_ratios{index}"] = past.ratios
        self._checkpoints.save(memory.n, self._meta, self._simulation.space.labels, fields, shared)

    def load(self) -> Memory | None:
        self._meta  # noqa: B018  (collective, so not left to the check)
        saved = self._checkpoints.load(self._simulation.space.labels, self._check)
        if saved is None:
            return None
        if saved.step > self._simulation.rule.steps:
            raise self._refusal(f"it is at step {saved.step}, past time.steps")
        arrays = saved.fields | saved.shared
        outflow = None
        if "outflow" in arrays:
            outflow = arrays["outflow"], list(_pasts(arrays, "outflow_"))
        return Memory(saved.step, arrays["u"][0], list(_pasts(arrays, "")), outflow)

    def _check(self, meta: dict[str, Any]) -> None:
        then, now = dict(_flatten(meta["case"])), dict(_flatten(self._meta["case"]))
        differences = [
            f"{key} was {then.get(key, 'not set')!r} and is now {now.get(key, 'not set')!r}"
            for key in then | now
            if then.get(key) != now.get(key) and not key.startswith(_MAY_CHANGE)
        ]
        old, new = (case["time.end"] / case["time.steps"] for case in (then, now))
        if not math.isclose(old, new, rel_tol=1e-12):
            differences.append(f"the step time.end / time.steps was {old:.9g} and is now {new:.9g}")
        if not differences and meta["mesh"] != self._meta["mesh"]:
            differences.append("the mesh has changed: its nodes, cells or groups differ")
        if differences:
            raise self._refusal("; ".join(differences))

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"cannot resume the run in {self._folder}: {reason}. "
            "Undo that, or leave out --resume to start anew."
        )


def _pasts(arrays: Mapping[str, Floats], prefix: str) -> Iterator[Past]:
    index = 0
    while f"{prefix}history{index}" in arrays:
        yield Past(arrays[f"{prefix}ratios{index}"], arrays[f"{prefix}history{index}"])
        index += 1


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
