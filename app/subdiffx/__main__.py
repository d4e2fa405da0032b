import sys

from subdiffx.cli import main

sys.exit(main())
