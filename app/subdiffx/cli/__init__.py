"""The command line: argument parsing and printing.

Each command is a module with `add_arguments(parser)` and `execute(arguments, comm)`. It imports
nothing heavy until it is executed, so that help and typos answer at once.
"""

from subdiffx.cli.main import main

__all__ = ["main"]
