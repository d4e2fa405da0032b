"""The same as `subdiffx run`: mpirun -n 8 python scripts/run.py [CASE.toml]"""

import sys

try:
    from subdiffx.cli import main
except ModuleNotFoundError:
    sys.exit("subdiffx is not installed for this Python. Run: make setup && . .venv/bin/activate")

sys.exit(main(["run", *sys.argv[1:]]))
