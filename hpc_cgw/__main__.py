"""`python -m hpc_cgw`."""

import sys

from hpc_cgw.cli import program

if __name__ == "__main__":
    sys.exit(program())
