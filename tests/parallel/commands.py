"""Run several commands in one MPI job, which saves starting it each time. Usage: commands.py JSON"""

import json
import sys

from hpc_cgw.cli import main
from hpc_cgw.search.sampler import integrand

if __name__ == "__main__":
    integrand.CHUNK = 500  # so that a tiny search has several
    for arguments in json.loads(sys.argv[1]):
        if status := main(arguments):
            sys.exit(status)
