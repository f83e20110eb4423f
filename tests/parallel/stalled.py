"""Run a command whose rank 0 never returns from one method. Usage: stalled.py MODULE:CLASS METHOD WORD..."""

import pathlib
import pkgutil
import sys
import time

from hpc_cgw.cli import main
from hpc_cgw.parallel import world

if __name__ == "__main__":
    owner, name = pkgutil.resolve_name(sys.argv.pop(1)), sys.argv.pop(1)
    method, everyone = getattr(owner, name), world()

    def stall(*arguments, **options):
        if everyone.rank == 0 and any(pathlib.Path().glob("*.lock")):
            print("stalled", file=sys.__stdout__, flush=True)
            time.sleep(1000)
        return method(*arguments, **options)

    setattr(owner, name, stall)
    sys.exit(main())
