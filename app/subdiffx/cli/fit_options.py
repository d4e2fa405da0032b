"""The options of `fit`, and the keywords of the Python call that they stand for."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from subdiffx.runtime.errors import InputError


def add_fit_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", type=Path, metavar="CASE", help="its values are the start")
    # Older Pythons would close a positional with nargs="*" at the first option.
    data = add(
        "data",
        type=Path,
        nargs="+",
        metavar="DATA",
        help="text tables or .xlsx workbooks; without them, the case's [[fit.data]]",
    )
    data.required = False
    add(
        "--vary",
        action="append",
        metavar="KEY[,KEY...]",
        help="the numbers to fit, as in --vary equation.alpha,parameters.D; by default fit.vary",
    )
    add(
        "--bounds",
        action="append",
        default=[],
        metavar="KEY=LO:HI",
        help="keep a key between two numbers; either may be left out (repeatable)",
    )
    add("--starts", type=int, metavar="N", help="search from this many starts")
    add(
        "--column",
        action="append",
        default=[],
        metavar="HEADING=COLUMN",
        help="read a column, by heading or number, as t, as one of series.csv, as the u, x, y or z "
        "of a profile, or as none; as in Intensity=mean_spot or 1=t (repeatable)",
    )
    add(
        "--where",
        action="append",
        metavar="CONDITION",
        help='use only these rows, as in --where "Sample == 3" (repeatable)',
    )
    add("--lines", metavar="FIRST:LAST", help="use only these lines of the file")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or number")
    add("--time", metavar="EXPRESSION", help='the case\'s time, as in --time "(t - 10) / 60"')
    add("--each", metavar="HEADING", help="fit each group of rows on its own, and write fits.csv")
    add("--pool", action="store_true", help="fit repeats of an experiment as one")


def keywords(arguments: Namespace) -> dict[str, Any]:
    where = arguments.where or []
    return {
        "data": arguments.data or None,
        "vary": ",".join(arguments.vary) if arguments.vary else None,
        "bounds": dict(map(parse_bounds, arguments.bounds)),
        "starts": arguments.starts,
        "columns": dict(map(parse_column, arguments.column)),
        "where": " and ".join(f"({each})" if where[1:] else each for each in where) or None,
        "lines": parse_lines(arguments.lines) if arguments.lines else None,
        "sheet": arguments.sheet,
        "time": arguments.time,
        "pool": arguments.pool or None,
    }


def parse_bounds(text: str) -> tuple[str, tuple[float | None, float | None]]:
    from subdiffx.tables.text import plain

    key, _, span = plain(text).partition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise InputError(
            f"--bounds takes KEY=LO:HI, such as parameters.D=0.1:10, not {text!r}"
        ) from None
    return key, (low, high)


def parse_column(text: str) -> tuple[str, str]:
    heading, _, column = (part.strip() for part in text.rpartition("="))
    if not (heading and column):
        raise InputError(f"--column takes HEADING=COLUMN, such as Intensity=mass, not {text!r}")
    return heading, column


def parse_lines(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\[?\s*(\d+)\s*[-:,\u2013]\s*(\d+)\s*\]?", text)):
        raise InputError(f"--lines takes FIRST:LAST, such as 33:68, not {text!r}")
    return int(found[1]), int(found[2])
