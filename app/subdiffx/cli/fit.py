"""Fit numbers of a case to measured curves."""

import time
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subdiffx.cli.fit_options import add_fit_options, keywords
from subdiffx.cli.fit_report import group_counter, print_batch, print_fit
from subdiffx.cli.options import add_case_options, add_output_options, read_case
from subdiffx.cli.run import shown_path

if TYPE_CHECKING:
    from subdiffx.case import Case
    from subdiffx.results.folder import OutputFolder
    from subdiffx.runtime.parallel import Comm

_FILES = {
    "fit.json": "values, errors, correlations and residuals",
    "fit.png": "data, model and residuals",
    "fitted.toml": "the case with the fitted values",
    "fits.csv": "the values and errors of each group",
    "fits.png": "the same at a glance",
}


def add_arguments(parser: ArgumentParser) -> None:
    add_fit_options(parser)
    add_case_options(parser)
    add_output_options(parser)


def execute(arguments: Namespace, comm: "Comm") -> int:
    options = keywords(arguments)
    case = read_case(arguments, comm)
    from subdiffx.results.folder import OutputFolder

    engine = case.solver.engine if "engine" in case.solver.model_fields_set else "reduced"
    options |= {"engine": engine, "comm": comm}
    files = arguments.data or [shown_path(file) for file in _files_in(case)]
    print(f"Fitting {arguments.case} to {', '.join(map(str, files)) or 'no data'}", flush=True)
    # Earlier results stay until there are new ones: the case may be the last fitted.toml.
    with OutputFolder(
        case.output.directory,
        comm,
        tuple(_FILES),
        inputs=[arguments.case, *(arguments.data or ()), *case.input_files],
        overwrite=arguments.overwrite,
        resume=True,
    ) as folder:
        perform = _fit_once if arguments.each is None else _fit_each
        converged = perform(case, arguments, options, folder)
    print(f"Results are in {shown_path(folder.path)}")
    for name, content in _FILES.items():
        if (folder.path / name).exists():
            print(f"  {name:<15}{content}")
    return 0 if converged else 1


def _files_in(case: "Case") -> list[Path]:
    experiments = case.fit.data if case.fit else ()
    return list(dict.fromkeys(each.file for each in experiments if each.file))


def _fit_once(
    case: "Case", arguments: Namespace, options: dict[str, Any], folder: "OutputFolder"
) -> bool:
    from subdiffx.case import parse_override
    from subdiffx.fitting import fit
    from subdiffx.fitting.case_text import CaseText
    from subdiffx.fitting.plot import plot_fit
    from subdiffx.results.files import write_atomically
    from subdiffx.results.summary import write_summary
    from subdiffx.runtime.parallel import on_root

    started, comm = time.monotonic(), options["comm"]
    original = on_root(comm, lambda: CaseText(arguments.case))
    result = fit(case, progress=partial(print, flush=True), **options)
    print_fit(result.summary, time.monotonic() - started)
    changes = dict(map(parse_override, arguments.overrides)) | result.values
    if arguments.engine:
        changes["solver.engine"] = arguments.engine
    origin = "Fitted" if result.converged else "The best values of a fit that did not converge"
    body = on_root(comm, lambda: original.fitted(result.case, changes, folder.path))
    text = f"# {origin}: {', '.join(result.values)}\n\n{body}"

    folder.clear()
    first = result.summary["experiments"][0]["file"]
    write_summary(folder.path / "fit.json", comm, result.summary | {"data": first})
    on_root(comm, lambda: write_atomically(folder.path / "fitted.toml", text))
    if case.output.plots:
        on_root(comm, lambda: plot_fit(folder.path / "fit.png", result.summary, result.lines))
    return result.converged


def _fit_each(
    case: "Case", arguments: Namespace, options: dict[str, Any], folder: "OutputFolder"
) -> bool:
    from subdiffx.fitting import fit_each
    from subdiffx.fitting.batch_report import plot_fits, write_fits
    from subdiffx.runtime.parallel import on_root

    started, comm = time.monotonic(), options["comm"]
    fits = fit_each(case, arguments.each, progress=group_counter(), **options)
    print_batch(fits, time.monotonic() - started)
    folder.clear()
    on_root(comm, lambda: write_fits(folder.path / "fits.csv", arguments.each, fits))
    if case.output.plots:
        on_root(comm, lambda: plot_fits(folder.path / "fits.png", arguments.each, fits))
    return all(one.converged for one in fits.values())
