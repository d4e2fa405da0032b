"""What a checkpoint holds, and which runs may go on from it."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from subdiffx.case import Case
from subdiffx.meshing import fingerprint
from subdiffx.results.checkpoint import Checkpoints
from subdiffx.runtime.errors import InputError
from subdiffx.solving.simulation import Simulation
from subdiffx.stepping.stepper import Restart

_MAY_CHANGE = {
    "domain": {"file"},  # the mesh itself is compared
    "time": {"end", "steps"},
    "solver": {"engine", "tolerance", "petsc", "memory_gb"},
    "output": {"directory", "snapshots", "times", "plots", "checkpoint_steps"},
}


class RunCheckpoints:
    """The names of the meta keys are part of the checkpoint format."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._simulation = simulation
        self._folder = folder
        self._checkpoints = Checkpoints(folder, simulation.comm)

    @cached_property
    def _meta(self) -> dict[str, Any]:
        simulation = self._simulation
        return {"case": simulation.case.to_dict(), "mesh": fingerprint(simulation.domain)}

    def save(self) -> None:
        steps, fields, shared = self._simulation.stepper.save()
        self._checkpoints.save(steps, self._meta, self._simulation.problem.labels, fields, shared)

    def load(self) -> Restart | None:
        self._meta  # noqa: B018  (collective, so not left to the check)
        saved = self._checkpoints.load(self._simulation.problem.labels, self._check)
        return None if saved is None else Restart(saved.step, saved.fields, saved.shared)

    def _check(self, meta: dict[str, Any]) -> None:
        case = self._simulation.case
        differences = [*_changed_keys(meta["case"], case), *_changed_grid(meta["case"], case)]
        if not differences and meta["mesh"] != self._meta["mesh"]:
            differences.append("the mesh has changed: its nodes, cells or groups differ")
        if differences:
            raise InputError(
                f"cannot resume the run in {self._folder}: {'; '.join(differences)}. "
                "Undo that, or leave out --resume to start anew."
            )


def _changed_keys(saved: Mapping[str, Any], case: Case) -> Iterator[str]:
    """A key that the saved case lacks, as one from an earlier release may, had its default."""
    then, now = dict(_flatten(saved)), dict(_flatten(case.to_dict()))
    for key in then | now:
        if then.get(key) == now.get(key) or key[1] in _MAY_CHANGE.get(key[0], ()):
            continue
        if key in then or not _has_default(case, key):
            old, new = (repr(table[key]) if key in table else "not set" for table in (then, now))
            yield f"{'.'.join(key)} was {old} and is now {new}"


def _has_default(case: Case, key: tuple[str, ...]) -> bool:
    table: Any = case
    for part in key[:-1]:
        table = dict(table)[part]
    if not isinstance(table, BaseModel):
        return False
    return bool(getattr(table, key[-1]) == type(table).model_fields[key[-1]].default)


def _changed_grid(saved: Mapping[str, Any], case: Case) -> Iterator[str]:
    end, steps = saved["time"]["end"], saved["time"]["steps"]
    old, new = end / steps, case.time.end / case.time.steps
    if not math.isclose(old, new, rel_tol=1e-12):
        yield f"the step time.end / time.steps was {old:.13g} and is now {new:.13g}"
    elif case.time.steps < steps:  # a short run has no room for the sums of a long one
        yield f"time.steps was {steps} and is now {case.time.steps}, but a run can only be extended"


def _flatten(table: Mapping[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, *path, key)
        else:
            yield (*path, key), value
