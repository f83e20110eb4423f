"""Run several commands in one MPI job, which saves starting it each time. Usage: commands.py JSON"""

import json
import sys

from hpc_cgw.cli import main

if __name__ == "__main__":
    for arguments in json.loads(sys.argv[1]):
        if status := main(arguments):
            sys.exit(status)
