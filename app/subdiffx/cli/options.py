"""The options that several commands share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from subdiffx.case import Case
    from subdiffx.runtime.parallel import Comm


def add_case_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        dest="overrides",
        help="override a key of the case, as in --set time.steps=200 (repeatable)",
    )
    add_engine_option(parser)


def add_engine_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--engine",
        choices=("auto", "full", "reduced"),
        type=str.lower,
        help="solve each step on the whole mesh, or in a small checked basis",
    )


def add_output_options(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, help="the output folder")
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="remove earlier results instead of moving them aside",
    )


def read_case(arguments: Namespace, comm: "Comm") -> "Case":
    """The case that `arguments.case` names, with --set, --engine and -o applied."""
    from subdiffx.case import load_case, parse_override
    from subdiffx.runtime.parallel import together

    with together(comm):
        changes: dict[str, Any] = dict(map(parse_override, arguments.overrides))
        if arguments.engine:
            changes["solver.engine"] = arguments.engine
        if getattr(arguments, "output", None):
            changes["output.directory"] = arguments.output.absolute()
        return load_case(arguments.case, changes)
