"""A cheap study, as a module and as a job. Usage: toy_study.py FILE TOTAL [JSON OPTIONS]"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np

from hpc_cgw.errors import InputError, NumericalError
from hpc_cgw.parallel import Capacity, ParallelSettings, make_layout, run_job, world
from hpc_cgw.results.ledger import Header
from hpc_cgw.results.shard import Shard
from hpc_cgw.streams import stream
from hpc_cgw.studies.runner import run_study

WIDTH = 700  # a row is wider than a page, so a kill can tear it
COLUMNS = np.dtype([("value", float), ("spectrum", float, (WIDTH,)), ("odd", bool)])


def row(number):
    spectrum = stream(0, number, 0, "toy").normal(size=WIDTH)
    return {"value": spectrum.sum(), "spectrum": spectrum, "odd": number % 2 == 1}


def header(total, shard="0/1", seed=0):
    identity = {"search": {"seed": seed}}
    arrays = {"catalog/names": np.array(["J1", "J2\N{MINUS SIGN}"]), "tref": 1.5}
    return Header("background", identity, COLUMNS, total, Shard.parse(shard), {"a": 1}, arrays)


def expected(numbers):
    return np.array([tuple(row(number).values()) for number in numbers], header(0).columns)


def main(path, total, shard="0/1", pause=0.0, parallel=None, faults=None, size_limit=None, hold=None):
    layout = make_layout(world(), Capacity(total, 1, 1, WIDTH), ParallelSettings(**parallel or {}))
    group = layout.realizations.group

    def compute(number, monitor):
        time.sleep(pause)
        while hold is not None and number >= hold:  # until a signal comes
            time.sleep(0.01)
            if any(group.allgather(monitor.wants_state())):
                monitor.save({})
        fault = (faults or {}).get(str(number))
        if fault == "everywhere" or (fault == "one rank" and group.rank == 1):
            raise NumericalError("two routes disagree")
        if fault == "input":
            raise InputError("the one message")
        while fault == "wait for the rest" and not Path(f"{path}.rest").exists():
            time.sleep(0.01)  # never calls the monitor, like a long kernel
        result, mine = row(number), np.zeros(WIDTH)
        share = list(layout.pulsars.share(WIDTH))
        mine[share] = result["spectrum"][share]
        return {**result, "spectrum": group.merge(mine)}

    def progress(state):
        print(json.dumps(vars(state)), flush=True)
        if state.done == total - 1:
            Path(f"{path}.rest").touch()

    if size_limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
    if layout.world.rank == 0:
        print("{}", flush=True)
    run_study(Path(path), header(total, shard), compute, layout, progress=progress)


if __name__ == "__main__":
    sys.modules["hpc_cgw.studies.runner"].PEER_SECONDS = 2.0
    options = json.loads(sys.argv[3]) if sys.argv[3:] else {}
    sys.exit(run_job(lambda: main(sys.argv[1], int(sys.argv[2]), **options)))
