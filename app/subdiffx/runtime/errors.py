"""The errors that subdiffx raises on purpose. Each is raised on every rank at once."""


class SubdiffxError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 1


class InputError(SubdiffxError, ValueError):
    """A case, mesh, data file or option that cannot be used as given."""

    exit_status = 2


class SolverError(SubdiffxError, RuntimeError):
    """The input was accepted, but the solve failed."""


class OutputError(SubdiffxError):
    """Results could not be written."""


class StoppedError(SubdiffxError):
    """A signal stopped the run, after it had written a checkpoint."""
