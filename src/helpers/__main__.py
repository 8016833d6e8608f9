"""`python -m helpers` is the `coarse-defaults` command."""

import sys

from helpers.cli import main

if __name__ == "__main__":
    sys.exit(main())
