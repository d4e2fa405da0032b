"""Runs whole processes, and reports their time, memory and answers."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# An installed package has its bytecode, and compiling ours anew would take most of a second.
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)


@dataclass(frozen=True)
class Measurement:
    seconds: float
    gigabytes: float
    """The peak resident memory of the largest rank."""
    output: str
    series: dict[str, list[float]] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def time(self) -> str:
        return f"{self.seconds:.1f} s" if self.seconds < 100 else f"{self.seconds:.0f} s"

    @property
    def memory(self) -> str:
        return f"{self.gigabytes:.2f} GB"

    @property
    def work(self) -> str:
        summary = self.summary
        steps = f"{summary['steps_accepted']:,} steps, " if "steps_accepted" in summary else ""
        return f"{summary['engine']}, {steps}{summary['ksp_solves']} solves"

    def last(self, column: str) -> float:
        """Of our series, or the last word of a peer's output."""
        return self.series[column][-1] if self.series else float(self.output.split()[-1])


def python(*arguments: object, ranks: int = 2, checkout: Path = HERE.parent) -> Measurement:
    """One rank starts without `mpirun`, as it would for a user."""
    launcher = (Path(sys.executable).with_name("mpirun"), "-n", ranks) if ranks > 1 else ()
    command = [str(part) for part in (*launcher, sys.executable, *arguments)]
    path = os.pathsep.join(filter(None, (str(checkout / "app"), os.environ.get("PYTHONPATH"))))
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            command, env=ENVIRONMENT | {"PYTHONPATH": path}, stdout=output, stderr=errors
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise BenchmarkError(f"failed: {' '.join(command)}\n{output.read()}{errors.read()}")
        return Measurement(seconds, usage.ru_maxrss * 1024 / 1e9, output.read())


class BenchmarkError(Exception):
    """A command failed, or two answers differ."""


def solve(
    case: str, *changes: str, entry: tuple[object, ...] = ("-m", "subdiffx"), **how: Any
) -> Measurement:
    """One `subdiffx run` of a case in this folder, with `changes` as --set options."""
    options = [word for change in changes for word in ("--set", change)]
    with tempfile.TemporaryDirectory() as folder:
        run = python(*entry, "run", HERE / f"{case}.toml", "-o", folder, *options, **how)
        with (Path(folder) / "series.csv").open() as file:
            rows = list(csv.DictReader(file))
        summary = json.loads((Path(folder) / "summary.json").read_text())
    series = {name: [float(row[name]) for row in rows] for name in ("t", "mass", "l2_norm")}
    return replace(run, series=series, summary=summary)


def require_agreement(
    ours: Measurement, theirs: Measurement, tolerance: float, column: str = "l2_norm"
) -> str:
    gap = abs(ours.last(column) / theirs.last(column) - 1)
    if not gap <= tolerance:
        raise BenchmarkError(
            f"the answers differ: {ours.last(column)!r} against {theirs.last(column)!r}"
        )
    return f"{gap:.0e}"


def verdict(value: float, *, least: float = 0, most: float = float("inf")) -> str:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    return f"{value:.3g} ({target}{'' if least <= value <= most else ': missed'})"


def heading(*names: str) -> None:
    """Start a Markdown table."""
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
