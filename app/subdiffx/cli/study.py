"""Measure how the error falls with the time step, or with the mesh size."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from subdiffx.cli.options import add_case_options, add_output_options, read_case
from subdiffx.cli.run import shown_path

if TYPE_CHECKING:
    from subdiffx.case import Case
    from subdiffx.convergence.study import Study
    from subdiffx.runtime.parallel import Comm

_TABLE, _PICTURE = "errors.csv", "errors.png"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE")
    parser.add_argument(
        "--steps", metavar="N,N,...", help="step counts; default: 1/4, 1/2 and all of time.steps"
    )
    parser.add_argument("--schemes", metavar="NAME,...", help="default: time.scheme")
    parser.add_argument(
        "--reference",
        metavar="N",
        help="compare with a run of N steps; default: equation.exact, or 16 times the most steps",
    )
    parser.add_argument(
        "--refine", metavar="K", help="study space instead, on K meshes that each halve the last"
    )
    add_case_options(parser)
    add_output_options(parser)


def execute(arguments: Namespace, comm: "Comm") -> None:
    case = read_case(arguments, comm)
    from subdiffx.convergence.api import plan_study
    from subdiffx.convergence.report import table_lines
    from subdiffx.results.folder import OutputFolder
    from subdiffx.runtime.parallel import on_root, warn

    measure = plan_study(case, comm, vars(arguments), prefix="--")
    path, names = case.output.directory, (_TABLE, _PICTURE)
    # Earlier results stay until there are new ones.
    inputs, overwrite = [arguments.case, *case.input_files], arguments.overwrite
    with OutputFolder(path, comm, names, inputs=inputs, overwrite=overwrite, resume=True) as folder:
        study = measure(lambda name: print(f"Solving {name}", flush=True))
        print("", *table_lines(study, case.time.end), "", sep="\n", flush=True)
        for remark in study.remarks:
            warn(comm, remark)
        folder.clear()
        on_root(comm, lambda: _save(study, case))
    print(f"Results are in {shown_path(path)}")


def _save(study: "Study", case: "Case") -> None:
    from subdiffx.convergence.report import plot_errors, to_csv
    from subdiffx.results.folder import write_atomically

    write_atomically(case.output.directory / _TABLE, to_csv(study))
    if case.output.plots:
        plot_errors(case.output.directory / _PICTURE, study, case.time.end)
