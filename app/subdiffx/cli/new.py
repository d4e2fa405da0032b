"""Write a commented case, and its geometry, to edit."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from subdiffx.runtime.bundled import example_names

if TYPE_CHECKING:
    from subdiffx.runtime.parallel import Comm


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the case file to write")
    parser.add_argument(
        "--example",
        metavar="NAME",
        help=f"what to start from: {', '.join(example_names())} "
        "(default: the demo's case, with steps chosen to a tolerance)",
    )


def execute(arguments: Namespace, comm: "Comm") -> None:
    from subdiffx.cli.templates import copy_example
    from subdiffx.runtime.parallel import on_root

    for path in on_root(comm, lambda: copy_example(arguments.example, arguments.file)):
        print(f"Wrote {path}")
    print(f"Edit it, then: subdiffx run {shlex.quote(str(arguments.file))}")
