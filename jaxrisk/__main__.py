"""`python -m jaxrisk`."""

import sys

from jaxrisk.cli import main

if __name__ == "__main__":
    sys.exit(main())
