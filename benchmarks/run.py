"""Runs subdiffx beside its peers, checks that the answers agree, and prints the ratios.

    make bench [ARGS="textbook steps"]

Times are of whole processes with a warm form cache. Run it on an idle machine.
"""

import argparse
import json
import tempfile
from pathlib import Path

from measure import HERE, Measurement, peer, python, require_agreement, solve, typical, verdict

REDUCED = "solver.engine=reduced"
CUBE = ("domain.shape=box", "domain.cells=50")
MOVING = ('equation.source="exp(-200 * ((x - 0.2 - 0.6 * t)^2 + (y - 0.5)^2))"',)
FIXED_SOLVERS = {
    "MUMPS": 'solver.petsc={pc_type = "cholesky"}',
    "CG + GAMG": 'solver.petsc={pc_type = "gamg"}',
}


def phases(run: Measurement) -> str:
    summary = run.summary
    timings = dict(summary["timings"])
    timings["stepping"] -= summary["ksp_seconds"]
    timings[f"{summary['ksp_solves']} solves ({summary['ksp_method']})"] = summary["ksp_seconds"]
    timings["start and exit"] = run.seconds - sum(timings.values())
    return ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in timings.items())


def textbook() -> None:
    """Against the textbook solver, in 2D and 3D."""
    for dimension, cells, changes, least in ((2, 500, (), 20), (3, 50, CUBE, 15)):
        peer("textbook.py", dimension, 4, 2)
        baseline = peer("textbook.py", dimension, cells, 1000)
        print(f"{cells}^{dimension} cells, 1000 steps: textbook {baseline}")
        for engine, target in (((), 10), ((REDUCED,), least)):
            run = typical(*changes, *engine)
            print(f"  {run.summary['engine']} {run}; {require_agreement(run, baseline, 1e-8)}")
            print(f"    speed {verdict(baseline.seconds / run.seconds, least=target)}")
            share = run.gigabytes / baseline.gigabytes
            print(f"    memory {verdict(share, most=0.35) if dimension == 2 else f'{share:.2f}x'}")
            print(f"    {phases(run)}")


def steps() -> None:
    """More steps."""
    short, long = typical(), solve("time.steps=10000")
    print(f"full, 10,000 steps: {long}; {require_agreement(long, short, 1e-6)}\n  {phases(long)}")
    print(f"  time per step {verdict(long.seconds / 10 / short.seconds, most=1.2)}")
    print(f"  memory {verdict(long.gigabytes / short.gigabytes, most=1.3)}")
    reference, short, long = long, typical(REDUCED), typical(REDUCED, "time.steps=100000")
    print(f"reduced, 100,000 steps: {long}; {require_agreement(long, reference, 1e-8)}")
    print(f"  {phases(long)}\n  time {verdict(long.seconds / short.seconds, most=3)}")


def size() -> None:
    """Ten times the unknowns."""
    for engine in ((), (REDUCED,)):
        small, large = typical(*engine), solve(*engine, "domain.cells=1600")
        agreement = require_agreement(large, small, 1e-4)
        print(f"{large.summary['engine']}, 1600^2 cells: {large}; {agreement}\n  {phases(large)}")
        print(f"  time {verdict(large.seconds / small.seconds, most=12)}")
        print(f"  memory {verdict(large.gigabytes / small.gigabytes, most=12)}")


def ranks() -> None:
    """The time loop on 2 ranks against 1, and the machine's memory bandwidth."""
    one, two = typical(ranks=1), typical()
    loops = [run.summary["timings"]["stepping"] for run in (one, two)]
    print(f"time loop: {loops[0]:.1f} s on 1 rank, {loops[1]:.1f} s on 2")
    print(f"  {verdict(loops[0] / loops[1], least=1.5)}; {require_agreement(one, two, 1e-9)}")
    for count in (1, 2):
        print(f"  bandwidth on {count}: {peer('bandwidth.py', ranks=count).answer:.0f} GB/s")


def hard() -> None:
    """Where recycling helps less: against fixed solvers with a zero guess."""
    entry = (HERE / "zero_guess.py",)
    for name, changes in (("alpha = 0.9", ("equation.alpha=0.9",)), ("moving source", MOVING)):
        # A tenth of the steps is enough to see which of them is the better.
        tenth = (*changes, "time.end=0.1", "time.steps=100")
        trials = {key: solve(*tenth, option, entry=entry) for key, option in FIXED_SOLVERS.items()}
        best = min(trials, key=lambda key: trials[key].seconds)
        fixed = solve(*changes, FIXED_SOLVERS[best], entry=entry)
        print(f"{name}: {best} from a zero guess {fixed}")
        print(
            "  first 100 steps:", ", ".join(f"{k} {run.seconds:.1f} s" for k, run in trials.items())
        )
        for engine in ("full", "reduced"):
            run = solve(*changes, f"solver.engine={engine}")
            print(f"  --engine {engine} {run}; {require_agreement(run, fixed, 1e-8)}")
            print(f"    time {verdict(run.seconds / fixed.seconds, most=1.1)}\n    {phases(run)}")


def pycaputo() -> None:
    """Work against precision on 256^2 cells and 1 rank. Draws docs/images/work-precision.png."""
    ours, theirs = (10, 30, 120, 400, 1600), (20, 40, 80, 160)
    with tempfile.TemporaryDirectory() as folder:
        fields = [Path(folder) / f"{count}.npy" for count in theirs]
        peer("with_pycaputo.py", 4, 4, fields[0], ranks=1)
        runs = [
            peer("with_pycaputo.py", 256, *pair, ranks=1)
            for pair in zip(theirs, fields, strict=True)
        ]
        measured = python(HERE / "precision.py", 256, ",".join(map(str, ours)), *fields, ranks=1)
    errors = json.loads(measured.output)
    curves = {"pycaputo": list(zip(theirs, errors[len(ours) :], runs, strict=True))}
    for engine in ("full", "reduced"):
        changes = ("domain.cells=256", f"solver.engine={engine}")
        runs = [typical(*changes, f"time.steps={count}", ranks=1) for count in ours]
        curves[f"subdiffx, {engine}"] = list(zip(ours, errors, runs, strict=False))
    quickest = {}
    for name, points in curves.items():
        print(
            f"{name}:", "; ".join(f"{n} steps {e:.1e} {run.seconds:.2f} s" for n, e, run in points)
        )
        quickest[name] = min(run.seconds for _, error, run in points if error <= 5e-7)
    for name in list(curves)[1:]:
        print(f"  to 5e-7, {name}: {verdict(quickest['pycaputo'] / quickest[name], least=30)}")
    draw(curves)


def draw(curves: dict[str, list[tuple[int, float, Measurement]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        axes.loglog(
            [run.seconds for *_, run in points], [e for _, e, _ in points], "o-", label=name
        )
    axes.set(xlabel="whole-process time (s)", ylabel="time error at t = 1, over the initial norm")
    axes.set_title("256 x 256 cells, rough data, alpha = 0.5, 1 rank")
    axes.set_xticks([1, 2, 5, 10, 20, 50, 100], ["1", "2", "5", "10", "20", "50", "100"])
    axes.tick_params(which="minor", labelbottom=False)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(HERE.parent / "docs" / "images" / "work-precision.png", dpi=110)


def commands() -> None:
    """The whole of `reproduce`, a fit on 100,000 unknowns, and the demo on 8 ranks."""
    with tempfile.TemporaryDirectory() as folder:
        print(f"reproduce: {python('-m', 'subdiffx', 'reproduce', '-o', folder)} (target 300 s)")
        demo = python("-m", "subdiffx", "run", "-o", folder, ranks=8)
        print(f"the demo on 8 ranks: {demo} (target 60 s)")
        example = HERE.parent / "examples" / "photobleaching"
        fit_options = (
            *("-m", "subdiffx", "fit", example.with_suffix(".toml"), example.with_suffix(".csv")),
            *("--vary", "equation.alpha,parameters.D", "--set", "domain.mesh_size=0.067"),
        )
        fit = python(*fit_options, "-o", folder)
    print(f"fit: {fit} (target 60 s)\n{fit.output}")


def main() -> None:
    parts = {
        part.__name__: part for part in (textbook, steps, size, ranks, hard, pycaputo, commands)
    }
    listing = "\n".join(f"  {name:<10}{part.__doc__}" for name, part in parts.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all, in half an hour")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for shape in ("rectangle", "box"):  # warms the form cache
        solve(f"domain.shape={shape}", "domain.cells=4")
    for name in chosen:
        print(f"\n== {parts[name].__doc__}", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
