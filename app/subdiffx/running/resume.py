"""What a checkpoint holds, and which runs may go on from it."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from subdiffx.case import Case
from subdiffx.case.sections.numerics import Time
from subdiffx.meshing import fingerprint
from subdiffx.results.checkpoint import Checkpoints
from subdiffx.runtime.errors import InputError
from subdiffx.solving.simulation import Simulation
from subdiffx.stepping.stepper import Restart

_MAY_CHANGE = {
    "domain": {"file"},  # the mesh itself is compared
    "time": {"end", "steps", "scheme", "tolerance", "switches"},  # see _changed_time
    "solver": {"engine", "tolerance", "petsc", "memory_gb"},
    "output": {"directory", "snapshots", "times", "rows", "plots", "checkpoint_steps"},
}
_ONLY_LONGER = "but a run can only be extended"
_IGNORED = ("fit", "tables")  # of tables, the contents are compared


class Resumed(NamedTuple):
    restart: Restart
    rows: int
    """How many of the series belong to it."""
    last_row: float
    """The time of the last of those."""


class RunCheckpoints:
    """The names of the meta keys are part of the checkpoint format."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._simulation = simulation
        self._folder = folder
        self._checkpoints = Checkpoints(folder, simulation.comm)

    @cached_property
    def _meta(self) -> dict[str, Any]:
        simulation = self._simulation
        tables = {
            key: each for key, each in simulation.case.to_dict().items() if key not in _IGNORED
        }
        mesh = fingerprint(simulation.domain)
        return {"case": tables, "mesh": mesh, "tables": simulation.case.table_digests}

    def save(self) -> None:
        steps, fields, shared = self._simulation.stepper.save()
        series = self._simulation.series
        meta = self._meta | {"rows": series.size, "last_row": float(series.rows[-1, 0])}
        self._checkpoints.save(steps, meta, self._simulation.problem.labels, fields, shared)

    def load(self) -> Resumed | None:
        self._meta  # noqa: B018  (collective, so not left to the check)
        saved = self._checkpoints.load(self._simulation.problem.labels, self._check)
        if saved is None:
            return None
        time = saved.meta["case"]["time"]
        if "rows" in saved.meta:
            rows, last_row = saved.meta["rows"], saved.meta["last_row"]
        else:  # format 1 has a row for each step
            rows, last_row = saved.step + 1, time["end"] * saved.step / time["steps"]
        return Resumed(Restart(saved.step, saved.fields, saved.shared), rows, last_row)

    def _check(self, meta: dict[str, Any]) -> None:
        case = self._simulation.case
        differences = [*_changed_keys(meta["case"], case), *_changed_time(meta["case"], case)]
        then, now = meta.get("tables", {}), case.table_digests
        differences += [f"tables.{k} has changed" for k in then | now if then.get(k) != now.get(k)]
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
        if key[0] in _IGNORED or key[1] in _MAY_CHANGE.get(key[0], ()):
            continue
        if then.get(key) == now.get(key):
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


def _changed_time(saved: Mapping[str, Any], case: Case) -> Iterator[str]:
    then, now = Time(**saved["time"]), case.time
    if (then.scheme, then.tolerance) != (now.scheme, now.tolerance):
        key = "scheme" if then.scheme or now.scheme else "tolerance"
        old, new = (repr(getattr(each, key) or "not set") for each in (then, now))
        yield f"time.{key} was {old} and is now {new}"
    elif then.steps and now.steps:
        old_step, new_step = then.end / then.steps, now.end / now.steps
        if not math.isclose(old_step, new_step, rel_tol=1e-12):
            yield f"the step time.end / time.steps was {old_step:.13g} and is now {new_step:.13g}"
        elif now.steps < then.steps:  # a short run has no room for the sums of a long one
            yield f"time.steps was {then.steps} and is now {now.steps}, {_ONLY_LONGER}"
        if case.output.rows is not None and "rows" not in saved["output"]:
            yield "output.rows was not set"
    elif now.end < then.end:
        yield f"time.end was {then.end:g} and is now {now.end:g}, {_ONLY_LONGER}"
    elif [t for t in then.switches if t < then.end] != [t for t in now.switches if t < then.end]:
        yield f"time.switches was {list(then.switches)} and is now {list(now.switches)}"


def _flatten(table: Mapping[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, *path, key)
        else:
            yield (*path, key), value
