"""Solve a case, or the demo."""

import os
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subdiffx.cli.options import add_case_options, add_output_options, read_case
from subdiffx.cli.progress import ProgressBar, duration
from subdiffx.runtime.bundled import examples_folder
from subdiffx.runtime.phrases import counted

if TYPE_CHECKING:
    from subdiffx.running.api import Result
    from subdiffx.runtime.parallel import Comm

_FILES = {
    "solution.xdmf": "the field, for ParaView",
    "series.csv": "the numbers over time",
    "series_errors.csv": "the estimated error of each",
    "overview.png": "a first look",
    "summary.json": "the case, timings and versions",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("case", nargs="?", type=Path, metavar="CASE", help="default: the demo")
    add_case_options(parser)
    add_output_options(parser)
    parser.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    parser.add_argument(
        "--estimate-error",
        action="store_true",
        help="estimate the error of each number, from the steps and from the mesh",
    )


def execute(arguments: Namespace, comm: "Comm") -> None:
    started = time.monotonic()
    from subdiffx.case import parse_override

    name = arguments.case or "the demo"
    if arguments.case is None:
        arguments.case = examples_folder() / "demo.toml"
        # Its results belong where the user is, not beside the bundled file.
        chosen = dict(map(parse_override, arguments.overrides)).get("output.directory", "results")
        arguments.output = arguments.output or Path(str(chosen))
    case = read_case(arguments, comm)
    print(f"Solving {name} on {counted(comm.size, 'rank')}", flush=True)
    from subdiffx.running.runner import run

    progress = ProgressBar("step" if case.time.steps else "row")
    try:
        result = run(
            case,
            comm=comm,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            estimate_error=arguments.estimate_error,
            progress=progress,
        )
    finally:
        progress.close()
    _print_summary(result, case.output.directory, time.monotonic() - started)


def _print_summary(result: "Result", folder: Path, seconds: float) -> None:
    summary = result.summary
    print(
        f"Done in {duration(seconds)}: {summary['dofs']:,} unknowns, {summary['steps_done']:,} "
        f"steps, {summary['ksp_solves']:,} linear solves, {summary['engine']} engine."
    )
    last = {name: column[-1] for name, column in result.series.items()}
    values = [
        f"{name} = {last[name]:.6g}" for name in ("mass", "l2_norm", "error_l2") if name in last
    ]
    print(f"At t = {last['t']:g}: {', '.join(values)}")
    for line in _accuracy_lines(summary):
        print(line)
    if _reduction_would_pay(summary, seconds):
        print("Few steps needed a linear solve, so --engine reduced would be much faster.")
    print(f"Results are in {shown_path(folder)}")
    written = {name: content for name, content in _FILES.items() if (folder / name).exists()}
    width = 2 + max(map(len, written), default=0)
    for name, content in written.items():
        print(f"  {name:<{width}}{content}")


def _accuracy_lines(summary: dict[str, Any]) -> Iterator[str]:
    if (refinement := summary.get("refinement")) and refinement["met"]:
        error = f"of {refinement['error']:.1e}" if refinement["error"] else "within the solver's"
        tolerance = f"domain.tolerance = {refinement['tolerance']:g}"
        yield f"The mesh meets {tolerance}, with an estimated error {error}."
    if estimate := summary.get("time_error_estimate"):
        order = f" (order {estimate['order']:.1f})" if "order" in estimate else ""
        yield (
            f"Estimated time error at the end: {estimate['l2']:.2e} in L2, "
            f"{estimate['relative']:.2e} of the solution{order}"
        )
    if parts := summary.get("error_estimate"):
        yield "Estimated error of the series, relative to the largest number of each kind:"
        for source, label in (("time", "steps"), ("mesh", "mesh")):
            worst, last = parts[source]["worst"], parts[source]["last"]
            at_end = f"; at the end {last['error']:.1e}" if worst["t"] < last["t"] else ""
            where = f" ({worst['column']} at t = {worst['t']:g}){at_end}" if worst["error"] else ""
            yield f"  from the {label + ':':<7}{worst['error']:.1e}{where}"
        yield parts["advice"]


def _reduction_would_pay(summary: dict[str, Any], seconds: float) -> bool:
    """The reduced engine needs the same linear solves, and saves nearly all other stepping."""
    saving: float = summary["timings"]["stepping"] - summary["ksp_seconds"]
    steps = summary["steps_done"] - (summary["resumed_at"] or 0)
    few_solves = summary["ksp_solves"] < min(100, steps / 10)
    reducible = summary["reducible"] and summary["case"]["solver"]["engine"] == "full"
    return bool(
        reducible and few_solves and summary["dofs"] > 2000 and saving > max(1, seconds / 2)
    )


def shown_path(path: Path) -> str:
    return min(str(path), os.path.relpath(path), key=len)
