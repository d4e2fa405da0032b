"""Compute the published tables and figure, and show them beside the printed values."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from subdiffx.cli.options import add_engine_option, add_output_options
from subdiffx.cli.progress import duration
from subdiffx.cli.run import shown_path
from subdiffx.runtime.errors import InputError, SolverError

if TYPE_CHECKING:
    from subdiffx.published.reproduce import Reproduction
    from subdiffx.runtime.parallel import Comm

_PARTS = (*"123456789", "figure")
_TABLE, _PICTURE = "reproduce.csv", "reproduce.png"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("parts", nargs="*", metavar="TABLE", help="1 to 9, or figure; default: all")
    parser.add_argument(
        "--cells",
        type=int,
        metavar="N",
        help="cells per axis, for a quick look; default: 500 x 500, and 10000 in 1D",
    )
    add_engine_option(parser)
    add_output_options(parser)
    parser.set_defaults(engine="reduced", output=Path("results"))


def execute(arguments: Namespace, comm: "Comm") -> None:
    started = time.monotonic()
    parts = _chosen(arguments.parts)
    if arguments.cells is not None and arguments.cells < 2:
        raise InputError(f"--cells must be at least 2, not {arguments.cells}")
    from subdiffx.published.cells import SOURCE, read_cells
    from subdiffx.published.reproduce import reproduce
    from subdiffx.results.folder import OutputFolder
    from subdiffx.runtime.parallel import on_root

    cells = [cell for cell in read_cells() if str(cell.table) in parts]
    figure = "figure" in parts
    names = [name for name, wanted in ((_TABLE, cells), (_PICTURE, figure)) if wanted]
    path = arguments.output.absolute()
    # Earlier results stay until there are new ones.
    with OutputFolder(path, comm, names, overwrite=arguments.overwrite, resume=True) as folder:
        print(f"Reproducing {SOURCE}", flush=True)
        result = reproduce(
            cells,
            comm,
            figure=figure,
            engine=arguments.engine,
            resolution=arguments.cells,
            announce=lambda text: print(f"Solving {text}", flush=True),
        )
        _show(result)
        folder.clear()
        on_root(comm, lambda: _save(result, path))
    print(f"Done in {duration(time.monotonic() - started)}: {' and '.join(names)}", end="")
    print(f" in {shown_path(path)}", flush=True)
    if failures := result.failures():
        tables = ", ".join(dict.fromkeys(str(cell.table) for cell in failures))
        cause = " The mesh of --cells is not the source's." if arguments.cells else ""
        raise SolverError(
            f"cells with no note are outside the tolerance: {len(failures)}, "
            f"marked ! in table {tables}.{cause}"
        )


def _chosen(words: list[str]) -> set[str]:
    parts = [part.strip().lower() for word in words for part in word.split(",")]
    for part in parts:
        if part not in _PARTS:
            raise InputError(f"there is no table {part!r}: choose from 1 to 9, and figure")
    return set(parts or _PARTS)


def _show(result: "Reproduction") -> None:
    from subdiffx.published.report import figure_lines, table_lines

    for line in [*table_lines(result), *(figure_lines(result.decays) if result.decays else ())]:
        print(line)
    print()
    if result.cells:
        noted = sum(bool(cell.note) for cell in result.cells)
        failed = len(result.failures())
        print(
            f"{len(result.cells)} cells: {len(result.cells) - noted - failed} agree, "
            f"{failed} do not, and {noted} have a note (*). "
            "The tolerance is 2%, 4% in table 1, 6% for l1-2."
        )


def _save(result: "Reproduction", folder: Path) -> None:
    from subdiffx.published.report import plot_decays
    from subdiffx.results.folder import write_atomically

    if result.cells:
        write_atomically(folder / _TABLE, result.to_csv())
    if result.decays:
        plot_decays(folder / _PICTURE, result.decays)
