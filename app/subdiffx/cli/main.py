"""Parses the command line, starts MPI, and ends all ranks with one message and one status."""

import argparse
import logging
import math
import os
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from subdiffx import __version__, launcher
from subdiffx.errors import SubdiffxError

if TYPE_CHECKING:
    from subdiffx.parallel import Comm

_COMMANDS = ("run", "new", "check", "study", "reproduce", "fit")
_WAIT_FOR_OTHERS = 3.0


def main(argv: Sequence[str] | None = None) -> int:
    speaks = launcher.launch_rank() == 0
    if not speaks:
        sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    try:
        arguments = _parser().parse_args(argv)
        launcher.prepare()
        from mpi4py import MPI

        launcher.check_world(MPI.COMM_WORLD.size)
    except (SystemExit, SubdiffxError) as stop:
        if isinstance(stop, SubdiffxError):
            print(f"error: {stop}", file=sys.stderr)
        if not speaks:
            time.sleep(1)  # once a rank has failed, mpirun kills the one that has yet to say why
        return stop.exit_status if isinstance(stop, SubdiffxError) else int(stop.code or 0)

    _show_messages()
    farewell = MPI.COMM_WORLD.Dup()
    try:
        return int(arguments.execute(arguments, MPI.COMM_WORLD) or 0)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error, farewell)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="subdiffx",
        description="Solve the time-fractional diffusion equation. All commands run under mpirun.",
        epilog="Exit status: 0 done, 1 failed while solving, 2 bad input.",
        allow_abbrev=False,
    )
    version = f"subdiffx {__version__}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in _COMMANDS:
        if not Path(__file__).with_name(f"{name}.py").exists():  # TEMP
            continue
        module = import_module(f"subdiffx.cli.{name}")
        purpose = str(module.__doc__).splitlines()[0]
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.add_argument("--version", action="version", version=version, help=argparse.SUPPRESS)
        command.set_defaults(execute=module.execute)
        module.add_arguments(command)
    return parser


class _Messages(logging.Handler):
    """Says each thing once, however many solves a command makes."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._said:
            self._said.add(message)
            kind = "warning" if record.levelno >= logging.WARNING else "note"
            clear_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
            print(f"{clear_bar}{kind}: {message}", file=sys.stderr, flush=True)


def _show_messages() -> None:
    log = logging.getLogger("subdiffx")
    log.handlers = [_Messages()]
    log.setLevel(logging.INFO)
    log.propagate = False


def _fail(error: BaseException, farewell: "Comm") -> int:
    """Report an error; if the other ranks do not turn up with one too, abort them."""
    status, message = 1, "".join(traceback.format_exception(error)).rstrip()
    if isinstance(error, SubdiffxError):
        status, message = error.exit_status, f"error: {error}"
    elif isinstance(error, MemoryError):
        message = "error: out of memory. Coarsen the mesh or use more nodes."
    elif isinstance(error, KeyboardInterrupt):
        message = "error: interrupted"
    arrival = farewell.Ibarrier()
    # The lowest of the failing ranks gives up first, so there is still just one message.
    deadline = time.monotonic() + _WAIT_FOR_OTHERS + math.log2(1 + farewell.rank)
    while not arrival.Test():
        if time.monotonic() > deadline:
            print(f"{message}\n(on rank {farewell.rank})", file=sys.__stderr__, flush=True)
            time.sleep(0.2)  # for mpirun to pass it on
            farewell.Abort(status)
        time.sleep(0.005)
    print(message, file=sys.stderr, flush=True)
    farewell.Barrier()
    return status
