"""Runs whole processes, and reports their time, memory and answer."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Measurement:
    seconds: float
    gigabytes: float
    """The peak resident memory of the largest rank."""
    output: str
    answer: float = 0.0
    """The L2 norm at the end."""
    summary: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def python(*arguments: object, ranks: int = 2) -> Measurement:
    mpirun = Path(sys.executable).with_name("mpirun")
    command = [str(part) for part in (mpirun, "-n", ranks, sys.executable, *arguments)]
    started = time.perf_counter()
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(command)}\n{output}")
    return Measurement(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9, output)


def peer(script: str, *arguments: object, ranks: int = 2) -> Measurement:
    """Run a script whose last word is its answer."""
    run = python(HERE / script, *arguments, ranks=ranks)
    return Measurement(run.seconds, run.gigabytes, run.output, float(run.output.split()[-1]))


def solve(
    *changes: str, ranks: int = 2, entry: tuple[object, ...] = ("-m", "subdiffx")
) -> Measurement:
    """One `subdiffx run` of rough.toml, with `changes` as --set options."""
    options = [word for change in changes for word in ("--set", change)]
    with tempfile.TemporaryDirectory() as folder:
        run = python(*entry, "run", HERE / "rough.toml", "-o", folder, *options, ranks=ranks)
        last_row = (Path(folder) / "series.csv").read_text().splitlines()[-1]
        summary = json.loads((Path(folder) / "summary.json").read_text())
    return Measurement(
        run.seconds, run.gigabytes, run.output, float(last_row.split(",")[2]), summary
    )


@cache
def typical(*changes: str, ranks: int = 2) -> Measurement:
    """The middle one of three runs."""
    runs = [solve(*changes, ranks=ranks) for _ in range(3)]
    return sorted(runs, key=lambda run: run.seconds)[1]


def require_agreement(ours: Measurement, theirs: Measurement, tolerance: float) -> str:
    gap = abs(ours.answer / theirs.answer - 1)
    if not gap <= tolerance:
        sys.exit(f"the answers differ: {ours.answer!r} against {theirs.answer!r}")
    return f"answers agree to {gap:.0e}"


def verdict(value: float, *, least: float = 0, most: float = float("inf")) -> str:
    target = f">= {least:g}" if least else f"<= {most:g}"
    return f"{value:.2f}x (target {target}x: {'met' if least <= value <= most else 'MISSED'})"
