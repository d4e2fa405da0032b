"""Runs subdiffx beside its peers, checks that the answers agree, and prints Markdown tables.

    make bench [ARGS="targets variants"]

Times are of whole processes with a warm form cache. Run it on an idle machine.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measure import (
    HERE,
    BenchmarkError,
    Measurement,
    heading,
    python,
    require_agreement,
    row,
    solve,
    verdict,
)


class Work(NamedTuple):
    case: str
    cells: int
    changes: tuple[str, ...] = ()

    def but(self, *changes: str, cells: int | None = None) -> "Work":
        return Work(self.case, cells or self.cells, (*self.changes, *changes))

    def in_3d(self) -> "Work":
        return self.but("domain.shape=box", cells=self.cells // 10)


UNIT = Work("rough", 500)
REDUCED = UNIT.but("solver.engine=reduced")
REACTION = Work("fisher", 300)
MOVING = UNIT.but('equation.source="exp(-200 * ((x - 0.2 - 0.6 * t)^2 + (y - 0.5)^2))"')
SIX = Work("decades", 500)
TWELVE = SIX.but("output.rows={first = 1e-12, per_decade = 10}")
ROWS = {
    "the unit": UNIT,
    "Fisher reaction": REACTION,
    "moving source": MOVING,
    "six decades": SIX,
    "twelve decades": TWELVE,
}
PEER_CELLS = 256
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


def shrunk(cells: int) -> int:
    """An even number, so that the step in the initial value lies between cells."""
    return max(2 * round(cells / OPTIONS.shrink / 2), 2)


@cache
def ours(work: Work, **how: Any) -> Measurement:
    """The middle one of the repeats."""
    changes = (f"domain.cells={shrunk(work.cells)}", *work.changes)
    runs = [solve(work.case, *changes, **how) for _ in range(OPTIONS.repeats)]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def warm(*works: Work, **how: Any) -> None:
    for work in works:
        solve(work.case, "domain.cells=4", "time.end=1e-3", *work.changes, **how)


def chosen_rows() -> dict[str, Work]:
    return {name: work for name, work in ROWS.items() if any(w in name for w in OPTIONS.rows)}


def targets() -> None:
    """Each kind of work against the unit or its peer, in six minutes."""
    warm(UNIT, REACTION, SIX)
    python(HERE / "fisher.py", 40, 100)
    heading("Work", "Engine and effort", "Time", "Memory", "Against", "Ratio (target)", "Agree to")

    def show(name: str, run: Measurement, *rest: str) -> None:
        row(name, run.work, run.time, run.memory, *rest)

    show("the unit", unit := ours(UNIT), "", "", "")
    run, peer = ours(REACTION), python(HERE / "fisher.py", shrunk(REACTION.cells), 200)
    speed = verdict(peer.seconds / run.seconds, least=1.5)
    # The script only samples the disc's edge.
    gap = require_agreement(run, peer, 1e-4 * OPTIONS.shrink**2, "mass")
    show("Fisher reaction", run, f"`fisher.py`, {peer.time}", f"speed {speed}", gap)
    for name, most in (("moving source", 3), ("six decades", 0.75), ("twelve decades", 1.1)):
        run = ours(ROWS[name])
        gap = "" if ROWS[name] is MOVING else require_agreement(run, unit, 1e-5)
        cost = verdict(run.seconds / unit.seconds, most=most)
        show(name, run, "the unit", f"time {cost}", gap)
    peer, error = pycaputo("geometric", 16)
    run = first_within(error)
    against = f"pycaputo, {peer.time}", f"speed {verdict(peer.seconds / run.seconds, least=50)}"
    show(f"six decades, each row to {error:.0e}", run, *against, f"{error:.0e}")


def textbook() -> None:
    """Equal steps against the textbook solver, in 2D and 3D, in six minutes."""
    heading("Cells", "Solver", "Time", "Memory", "Speed-up (target)", "Agree to")
    for dimension, work, least in ((2, UNIT, (11, 32)), (3, UNIT.in_3d(), (12, 24))):
        warm(work)
        python(HERE / "textbook.py", dimension, 4, 2)
        peer = python(HERE / "textbook.py", dimension, shrunk(work.cells), 1000)
        row(
            " x ".join([str(shrunk(work.cells))] * dimension),
            "textbook",
            peer.time,
            peer.memory,
            "",
            "",
        )
        for each, target in zip((work, work.but("solver.engine=reduced")), least, strict=True):
            run = ours(each)
            speed = verdict(peer.seconds / run.seconds, least=target)
            gap = require_agreement(run, peer, 1e-8)
            row("", f"{run.summary['engine']} engine", run.time, run.memory, speed, gap)


@cache
def reference() -> Measurement:
    tight = SIX.but("time.tolerance=1e-9", "solver.tolerance=1e-12", cells=PEER_CELLS)
    return ours(tight, ranks=1)


def worst_error(masses: list[float], norms: list[float]) -> float:
    """The largest relative error in these, which are the last rows of the series."""
    exact = [reference().series[name][-len(masses) :] for name in ("mass", "l2_norm")]
    return float(np.abs(np.divide([masses, norms], exact) - 1).max())


def error_of(run: Measurement, rows: int) -> float:
    return worst_error(run.series["mass"][-rows:], run.series["l2_norm"][-rows:])


@cache
def pycaputo(grid: str, count: int) -> tuple[Measurement, float]:
    python(HERE / "with_pycaputo.py", 4, "graded", 2, ranks=1)
    run = python(HERE / "with_pycaputo.py", shrunk(PEER_CELLS), grid, count, ranks=1)
    _, masses, norms = zip(*json.loads(run.output), strict=True)
    return run, worst_error(list(masses), list(norms))


def controlled(tolerance: float) -> Measurement:
    return ours(SIX.but(f"time.tolerance={tolerance}", cells=PEER_CELLS), ranks=1)


def first_within(error: float) -> Measurement:
    """Our run at the loosest power of ten that is as good in all 61 rows."""
    return next(run for run in map(controlled, TOLERANCES) if error_of(run, 61) <= error)


def precision() -> None:
    """Error against time on 256 x 256 cells and 1 rank, and its plot: seven minutes."""
    heading("Worst error of a row", "pycaputo", "subdiffx", "Its error", "Speed-up (target)")
    geometric = [pycaputo("geometric", count) for count in (4, 8, 16)]
    for peer, error in geometric:
        run = first_within(error)
        speed = verdict(peer.seconds / run.seconds, least=50)
        row(f"{error:.1e}", peer.time, run.time, f"{error_of(run, 61):.1e}", speed)
    chosen = [controlled(tolerance) for tolerance in TOLERANCES]
    equal = [
        ours(UNIT.but(f"time.steps={count}", cells=PEER_CELLS), ranks=1)
        for count in (10, 30, 120, 400, 1600)
    ]
    at_the_end = {
        "pycaputo": [pycaputo("graded", count) for count in (20, 40, 80)],
        "subdiffx, tolerance": [(run, error_of(run, 1)) for run in chosen],
        "subdiffx, equal steps": [(run, error_of(run, 1)) for run in equal],
    }
    in_each_row = {
        "pycaputo": geometric,
        "subdiffx, tolerance": [(run, error_of(run, 61)) for run in chosen],
    }
    draw({"at t = 1": at_the_end, "in the worst row from t = 1e-6 to 1": in_each_row})


def draw(panels: dict[str, dict[str, list[tuple[Measurement, float]]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.8), layout="constrained")
    left, _ = all_axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
        for name, points in curves.items():
            times, errors = zip(*((run.seconds, error) for run, error in points), strict=True)
            axes.loglog(times, errors, "o-", label=name)
        axes.set(title=title, xlabel="time of the whole command (s)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
    left.set_ylabel("relative error of mass or L2 norm")
    left.legend()
    figure.savefig(OPTIONS.plot, dpi=110)


def variants() -> None:
    """Each kind of work in 3D and at other orders, in seven minutes."""
    warm(UNIT.in_3d(), REACTION.in_3d(), SIX.in_3d())
    heading("Work", "As above", "3D", "alpha = 0.9", "alpha = 1")
    for name, work in chosen_rows().items():
        others = (work, work.in_3d(), work.but("equation.alpha=0.9"), work.but("equation.alpha=1"))
        row(name, *(f"{run.time} ({run.work})" for run in map(ours, others)))


def size() -> None:
    """Each kind of work with ten times the unknowns, in a quarter of an hour."""
    heading("Work", "Effort", "Time", "Memory", "Time ratio (target)", "Memory ratio (target)")
    for name, work in chosen_rows().items():
        small, large = ours(work), ours(work.but(cells=round(work.cells * 10**0.5)))
        require_agreement(large, small, 1e-3 * OPTIONS.shrink**2)
        time = verdict(large.seconds / small.seconds, most=12)
        memory = verdict(large.gigabytes / small.gigabytes, most=10)
        row(name, large.work, large.time, large.memory, time, memory)


def phases() -> None:
    """Where the time goes, and what the checks cost, in three minutes."""
    names = ("mesh", "assembly", "checks", "stepping")
    heading("Seconds in", *names, "of that, solves", "all else", "whole", "without checks")
    for name, work in chosen_rows().items():
        run, unchecked = ours(work), ours(work, entry=(HERE / "unchecked.py",))
        timed = [run.summary["timings"].get(phase, 0.0) for phase in names]
        others = run.summary["ksp_seconds"], run.seconds - sum(timed)
        row(name, *(f"{each:.1f}" for each in (*timed, *others, run.seconds, unchecked.seconds)))


def startup() -> None:
    """A 1D case with every default, on 1 rank."""
    heading("1D case, 200 cells", "Time, the middle of five")
    for name, changes in (("as it comes", ()), ("`plots = false`", ("output.plots=false",))):
        runs = [solve("interval", *changes, ranks=1) for _ in range(6)][1:]
        row(name, sorted(runs, key=lambda run: run.seconds)[2].time)


def against() -> None:
    """Equal steps beside the checkout that --checkout names, in two minutes."""
    if OPTIONS.checkout is None:
        raise BenchmarkError("this part needs --checkout")
    heading("Work", "This checkout", "The other", "Time ratio", "Agree to")
    for place, full in (("2D", UNIT), ("3D", UNIT.in_3d())):
        warm(full)
        warm(full, checkout=OPTIONS.checkout)
        for work in (full, full.but("solver.engine=reduced")):
            run, other = ours(work), ours(work, checkout=OPTIONS.checkout)
            ratio, gap = run.seconds / other.seconds, require_agreement(run, other, 1e-8)
            row(f"{place}, {run.summary['engine']}", run.time, other.time, f"{ratio:.2f}", gap)


def steps() -> None:
    """More equal steps, in three minutes."""
    heading("Steps", "Engine", "Time", "Memory", "Time against 1,000 steps (target)")
    for work, count, most in ((UNIT, 10_000, 12), (REDUCED, 100_000, 3)):
        short, long = ours(work), ours(work.but(f"time.steps={count}"))
        require_agreement(long, short, 1e-5)
        ratio = verdict(long.seconds / short.seconds, most=most)
        row(f"{count:,}", long.summary["engine"], long.time, long.memory, ratio)


def ranks() -> None:
    """The unit's time loop and the machine's memory bandwidth, on 1 rank and on 2."""
    heading("Ranks", "Time loop", "Bandwidth")
    for count, run in enumerate((ours(UNIT, ranks=1), ours(UNIT)), start=1):
        bandwidth = float(python(HERE / "bandwidth.py", ranks=count).output.split()[-1])
        row(count, f"{run.summary['timings']['stepping']:.1f} s", f"{bandwidth:.0f} GB/s")


def commands() -> None:
    """The whole of `reproduce`, a fit on 100,000 unknowns, and the demo on 8 ranks."""
    example = HERE.parent / "examples" / "photobleaching"
    fit = (
        *("fit", example.with_suffix(".toml"), example.with_suffix(".csv")),
        *("--vary", "equation.alpha,parameters.D", "--set", "domain.mesh_size=0.067"),
    )
    heading("Command", "Ranks", "Time", "Memory")
    for arguments, count in ((fit, 2), (("run",), 8), (("reproduce",), 2)):
        with tempfile.TemporaryDirectory() as folder:
            run = python("-m", "subdiffx", *arguments, "-o", folder, ranks=count)
        row(f"`{arguments[0]}`", count, run.time, run.memory)


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part
    for part in (
        *(targets, textbook, precision, variants, size, phases),
        *(startup, against, steps, ranks, commands),
    )
}


def read_options() -> argparse.Namespace:
    listing = "\n".join(f"  {name:<10}{part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", default=["targets"], metavar="PART", help="default: targets")
    add("--repeats", type=int, default=1, help="take the middle of so many of each of our runs")
    add("--rows", nargs="+", default=[""], metavar="WORD", help="of variants, size and phases")
    add("--checkout", type=Path, help="another copy of this repository, for `against`")
    add("--shrink", type=float, default=1, help="divide the cells on each side, for a quick trial")
    add("--plot", type=Path, default=HERE.parent / "docs" / "images" / "work-precision.png")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if options.checkout and not (options.checkout / "app" / "subdiffx").is_dir():
        parser.error(f"{options.checkout} has no app/subdiffx")
    return options


if __name__ == "__main__":
    OPTIONS = read_options()
    failed = False
    for name in OPTIONS.parts:
        print(f"\n## {name}\n", flush=True)
        try:
            PARTS[name]()
        except BenchmarkError as error:
            print(error, flush=True)
            failed = True
    sys.exit(failed)
