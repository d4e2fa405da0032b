"""Start real processes, under the `mpirun` that belongs to this Python."""

import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MPIRUN = str(Path(sys.executable).with_name("mpirun"))
ENVIRONMENT = dict(os.environ)


def command(*arguments, ranks=1):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, cwd=None, env=None, status=0):
    """Run Python to its end and check its exit status, unless `status` is None."""
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def subdiffx(*arguments, **options):
    return python("-m", "subdiffx", *arguments, **options)


def script(source, *arguments, **options):
    """Run `source`, and return the JSON value on the last line that it prints."""
    done = python("-c", textwrap.dedent(source), *arguments, **options)
    return json.loads(done.stdout.splitlines()[-1])
