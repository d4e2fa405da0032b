"""`subdiffx` without the checks that watch each run, to show what they cost."""

import sys

import subdiffx.cli

from subdiffx.solving import simulation  # isort: skip

simulation.DIAGNOSTICS = ()
sys.exit(subdiffx.cli.main())
