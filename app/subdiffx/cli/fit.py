"""Fit numbers of a case to measured curves."""

import math
import time
from argparse import ArgumentParser, Namespace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subdiffx.cli.options import add_case_options, add_output_options, read_case
from subdiffx.cli.progress import duration
from subdiffx.cli.run import shown_path
from subdiffx.runtime.errors import InputError

if TYPE_CHECKING:
    from subdiffx.fitting import FitResult
    from subdiffx.runtime.parallel import Comm

_FILES = {
    "fit.json": "values, errors, correlations and residuals",
    "fit.png": "data, model and residuals",
    "fitted.toml": "the case with the fitted values",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="its values are the start")
    parser.add_argument("data", type=Path, metavar="DATA", help="a text table or .xlsx workbook")
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY[,KEY...]",
        help="the numbers to fit, as in --vary equation.alpha,parameters.D",
    )
    parser.add_argument(
        "--bounds",
        action="append",
        default=[],
        metavar="KEY=LO:HI",
        help="keep a key between two numbers; either may be left out (repeatable)",
    )
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="HEADING=COLUMN",
        help="read a column of DATA as one of series.csv, as in Intensity=mean_spot (repeatable)",
    )
    add_case_options(parser)
    add_output_options(parser)


def execute(arguments: Namespace, comm: "Comm") -> int:
    started = time.monotonic()
    bounds = dict(map(_parse_bounds, arguments.bounds))
    columns = dict(map(_parse_column, arguments.column))
    case = read_case(arguments, comm)
    from subdiffx.fitting import fit
    from subdiffx.results.folder import OutputFolder

    print(f"Fitting {arguments.case} to {arguments.data}", flush=True)
    # Earlier results stay until there are new ones: the case may be the last fitted.toml.
    with OutputFolder(
        case.output.directory, comm, tuple(_FILES), overwrite=arguments.overwrite, resume=True
    ) as folder:
        result = fit(
            case,
            arguments.data,
            ",".join(arguments.vary),
            bounds=bounds,
            columns=columns,
            engine=case.solver.engine if "engine" in case.solver.model_fields_set else "reduced",
            progress=partial(print, flush=True),
            comm=comm,
        )
        _print_result(result.summary, time.monotonic() - started)
        folder.clear()
        _write(result, folder.path, arguments.data, comm)
    print(f"Results are in {shown_path(folder.path)}")
    for name, content in _FILES.items():
        if (folder.path / name).exists():
            print(f"  {name:<15}{content}")
    return 0 if result.converged else 1


def _parse_bounds(text: str) -> tuple[str, tuple[float | None, float | None]]:
    from subdiffx.tables.text import plain

    key, _, span = plain(text).partition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise InputError(
            f"--bounds takes KEY=LO:HI, such as parameters.D=0.1:10, not {text!r}"
        ) from None
    return key, (low, high)


def _parse_column(text: str) -> tuple[str, str]:
    heading, _, column = (part.strip() for part in text.rpartition("="))
    if not (heading and column):
        raise InputError(f"--column takes HEADING=COLUMN, such as Intensity=mass, not {text!r}")
    return heading, column


def _write(result: "FitResult", folder: Path, data: Path, comm: "Comm") -> None:
    from subdiffx.fitting.plot import plot_fit
    from subdiffx.results.folder import write_atomically
    from subdiffx.results.summary import write_summary
    from subdiffx.runtime.parallel import on_root

    write_summary(folder / "fit.json", comm, result.summary | {"data": data.absolute()})
    origin = "Fitted" if result.converged else "The best values of a fit that did not converge"
    text = f"# {origin}: {', '.join(result.values)}\n\n{result.case.to_toml(folder)}"
    on_root(comm, lambda: write_atomically(folder / "fitted.toml", text))
    if result.case.output.plots:
        on_root(comm, lambda: plot_fit(folder / "fit.png", result.summary, result.solution.series))


def _print_result(summary: dict[str, Any], seconds: float) -> None:
    from subdiffx.fitting.plot import to_error

    outcome = "Converged" if summary["converged"] else "NOT converged"
    size = f"{summary['dofs']:,} unknowns, {summary['engine']} engine"
    print(f"{outcome} after {summary['solves']} solves in {duration(seconds)}: {size}.\n")
    rows = [("key", "value", "std. error", "95% interval")]
    for key, entry in summary["parameters"].items():
        value, error = entry["value"], entry["stderr"]
        interval = " to ".join(to_error(end, error) for end in entry["interval"])
        if error == math.inf:
            interval = "undetermined"
        remark = " (on a bound)" if entry["on_bound"] else ""
        rows.append((key, to_error(value, error), to_error(error, error), interval + remark))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
    print()
    for first, second in combinations(summary["parameters"], 2):
        if math.isfinite(correlation := summary["correlations"][first][second]):
            print(f"Correlation of {first} and {second}: {correlation:.3f}")
    for name, curve in summary["curves"].items():
        print(f"Residual of {name}: {curve['rms_residual']:.3g} rms over {len(curve['t'])} points")
    if summary["reduced_chi_square"] is not None:
        print(f"Chi-square per degree of freedom: {summary['reduced_chi_square']:.3g}")
