"""Parses the command line, starts MPI, and ends all ranks with one message and one status."""

import argparse
import atexit
import gc
import math
import os
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from subdiffx import __version__
from subdiffx.cli.console import console
from subdiffx.runtime import launcher
from subdiffx.runtime.errors import SubdiffxError

if TYPE_CHECKING:
    from subdiffx.runtime.parallel import Comm

_COMMANDS = ("run", "new", "check", "study", "reproduce", "fit")
_WAIT_FOR_OTHERS = 3.0


def main(argv: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # a last collection would add 0.15 s to every command
    speaks = launcher.launch_rank() == 0
    with console(speaks=speaks):
        try:
            arguments = _parser().parse_args(argv)
            launcher.prepare()
            _keep_petsc_from_signals()
            from mpi4py import MPI

            launcher.check_world(MPI.COMM_WORLD.size)
        except (SystemExit, SubdiffxError, KeyboardInterrupt) as stop:
            status, message = _explain(stop)
            if message:
                print(message, file=sys.stderr, flush=True)
            if status and not speaks:
                time.sleep(_WAIT_FOR_OTHERS)  # or mpirun kills the rank that has yet to say why
            return status

        farewell = MPI.COMM_WORLD.Dup()
        try:
            status = int(arguments.execute(arguments, MPI.COMM_WORLD) or 0)
        except (Exception, KeyboardInterrupt) as error:
            status = _fail(error, farewell)
        farewell.Free()
        return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="subdiffx",
        description="Solve the time-fractional diffusion equation. All commands run under mpirun.",
        epilog="Exit status: 0 done, 1 failed or was stopped, 2 bad input.",
        allow_abbrev=False,
    )
    version = f"subdiffx {__version__}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"subdiffx.cli.{name}")
        purpose = str(module.__doc__).splitlines()[0]
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.add_argument("--version", action="version", version=version, help=argparse.SUPPRESS)
        command.set_defaults(execute=module.execute)
        module.add_arguments(command)
    return parser


def _keep_petsc_from_signals() -> None:
    """Its handler takes a closed pipe or a plain `kill` for a crash, and aborts with a report."""
    options = os.environ.get("PETSC_OPTIONS", "")
    if "-no_signal_handler" not in options:
        os.environ["PETSC_OPTIONS"] = f"{options} -no_signal_handler"


def _explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message. Only a fault of the program gets a traceback."""
    if isinstance(error, SystemExit):
        return int(error.code or 0), ""
    if isinstance(error, SubdiffxError):
        return error.exit_status, f"error: {error}"
    if isinstance(error, MemoryError):
        return 1, "error: out of memory. Coarsen the mesh or use more nodes."
    if isinstance(error, KeyboardInterrupt):
        return 1, "error: interrupted"
    return 1, "".join(traceback.format_exception(error)).rstrip()


def _fail(error: BaseException, farewell: "Comm") -> int:
    """Report an error; if the other ranks do not turn up with one too, abort them."""
    status, message = _explain(error)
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
