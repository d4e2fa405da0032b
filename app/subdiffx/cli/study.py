"""Measure how the error falls with the time step, or with the mesh size."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from subdiffx.cli.options import add_case_options, add_output_options, read_case
from subdiffx.cli.run import shown_path
from subdiffx.runtime.errors import InputError

if TYPE_CHECKING:
    from subdiffx.case import Case
    from subdiffx.convergence.study import Study
    from subdiffx.runtime.parallel import Comm

_TABLE, _PICTURE = "errors.csv", "errors.png"
_MOST_MESHES = 30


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
    from subdiffx.convergence.report import table_lines
    from subdiffx.convergence.study import study_space, study_time
    from subdiffx.results.folder import OutputFolder
    from subdiffx.runtime.parallel import on_root, warn

    if arguments.refine is None:
        steps = _steps(arguments.steps, case)
        schemes, reference = _schemes(arguments.schemes, case), _reference(arguments, steps[-1])
        measure = partial(study_time, case, comm, steps, schemes, reference)
    else:
        measure = partial(study_space, case, comm, _meshes(arguments))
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


def _count(flag: str, text: str) -> int:
    try:
        count = int(text)
    except ValueError:
        count = 0
    if count < 1:
        raise InputError(f"{flag}: {text.strip()!r} is not a whole number above zero")
    return count


def _entries(flag: str, text: str) -> list[str]:
    if entries := text.replace(",", " ").split():
        return entries
    raise InputError(f"{flag}: the list is empty")


def _steps(text: str | None, case: "Case") -> list[int]:
    if text is not None:
        return sorted({_count("--steps", entry) for entry in _entries("--steps", text)})
    own = case.time.steps or 100
    return [own // 4, own // 2, own] if own >= 4 else [own, 2 * own, 4 * own]


def _schemes(text: str | None, case: "Case") -> list[str]:
    from subdiffx.case import SCHEME_NAMES

    names = [case.time.scheme or "cn"] if text is None else _entries("--schemes", text.lower())
    for name in names:
        if name not in SCHEME_NAMES:
            raise InputError(f"--schemes: {name!r} is not one of {', '.join(SCHEME_NAMES)}")
    return list(dict.fromkeys(names))


def _reference(arguments: Namespace, finest: int) -> int | None:
    if arguments.reference is None:
        return None
    steps = _count("--reference", arguments.reference)
    if steps <= finest:
        raise InputError(f"--reference must be above the most steps studied, {finest}, not {steps}")
    return steps


def _meshes(arguments: Namespace) -> int:
    for flag in ("steps", "schemes", "reference"):
        if getattr(arguments, flag) is not None:
            raise InputError(
                f"--refine studies space and --{flag} studies time: run one after the other. "
                "To choose the steps or the scheme for --refine, use --set time.steps=N or "
                "--set time.scheme=NAME."
            )
    meshes = _count("--refine", arguments.refine)
    if meshes > _MOST_MESHES:
        raise InputError(f"--refine counts meshes, each halving the last: {meshes} cannot fit")
    return meshes
