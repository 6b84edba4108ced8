"""`python -m quasistim` is the `quasistim` command."""

import sys

from quasistim._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
