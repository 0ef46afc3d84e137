"""`python -m dermarket`."""

import sys

from dermarket.cli import main

if __name__ == "__main__":
    sys.exit(main())
