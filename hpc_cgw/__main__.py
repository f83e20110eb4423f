"""`python -m hpc_cgw`."""

import sys

from hpc_cgw.cli import main

if __name__ == "__main__":
    sys.exit(main())
